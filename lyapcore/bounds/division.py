"""The pieces on which programs are posed: k-vectors split along subspaces, or restricted."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from lyapcore.bounds.restrictions import restricted
from lyapcore.bounds.stage import Stage
from lyapcore.bounds.tangent import Augmented, Piece, augment, pieces


class Division:
    """The pieces for each k, found when they are first needed.

    `statement` is the part of a certificate from which the checker rebuilds those found so far.
    """

    def __init__(self, stage: Stage, *, split: bool = True, restrict: Sequence[str] = ()) -> None:
        self.stage, self._split, self._restrict = stage, split, restrict
        self.statement: dict[str, Any] = {}
        self._pieces: dict[int, list[Piece]] = {}

    def pieces(self, k: int) -> list[Piece]:
        if k not in self._pieces and self._restrict:
            self._pieces[k], self.statement["restriction"] = restricted(
                self.stage, k, self._restrict
            )
        elif k not in self._pieces:
            self._pieces[k] = pieces(self.stage, k, self._split)
            projectors = self.statement.setdefault("projectors", {})
            projectors[str(k)] = [piece.projector for piece in self._pieces[k]]
        return self._pieces[k]

    def spaces(self, *orders: int) -> list[Augmented]:
        """The state joined to one piece of each order, in every way."""
        return [augment(self.stage, parts) for parts in product(*map(self.pieces, orders))]
