"""Semialgebraic sets, with the symmetries that a program may rely on."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from lyapcore.algebra.groups import (
    Group,
    SignedPermutation,
    as_arrays,
    coset_representatives,
    generate,
)
from lyapcore.algebra.polynomials import Indices, Polynomial, normalised
from lyapcore.progress import in_time
from lyapcore.sos.declared import read_polynomials, read_symmetries


@dataclass(frozen=True)
class Region:
    """The points of R^size where each inequality is >= 0 and each equality is 0.

    Each symmetry must permute the constraints and leave the program on the region unchanged.
    It is given as to an ODE: a matrix, or a mapping such as {"x0": "-x0"}. Up to three variables
    may be called x, y and z too.
    """

    size: int
    inequalities: tuple[Polynomial, ...] = ()
    equalities: tuple[Polynomial, ...] = ()
    symmetries: tuple[SignedPermutation, ...] = ()

    def __post_init__(self) -> None:
        for name in ("inequalities", "equalities"):
            object.__setattr__(self, name, read_polynomials(getattr(self, name), self.size))
        given = self.symmetries
        if not (isinstance(given, tuple) and all(isinstance(g, SignedPermutation) for g in given)):
            found = read_symmetries(given, self.size, self.inequalities, self.equalities)
            object.__setattr__(self, "symmetries", found)

    @cached_property
    def group(self) -> Group:
        return generate(self.symmetries, self.size)

    @cached_property
    def arrays(self) -> tuple[Indices, Indices]:
        return as_arrays(self.group)

    @cached_property
    def sign_changes(self) -> Group:
        """The sign changes that fix every constraint. Choosing monomials takes care of these."""
        sources, signs = self.arrays
        kept = (sources == np.arange(self.size)).all(axis=1)
        for p in (*self.inequalities, *self.equalities):
            odd = (signs < 0) @ np.array(p.monoms(), int).reshape(-1, self.size).T % 2
            kept &= (odd == (0 if p in self.inequalities else odd[:, :1])).all(axis=1)
        return tuple(compress(self.group, kept))

    @cached_property
    def mixers(self) -> Group:
        """The rest of the group, over which a solution must be averaged."""
        return coset_representatives(self.group, self.sign_changes)

    def distinct(self, constraints: tuple[Polynomial, ...]) -> list[Polynomial]:
        """One constraint from each orbit: averaging supplies the others."""
        seen: set[str] = set()
        chosen = []
        for p in map(normalised, constraints):
            if str(p) not in seen:
                chosen.append(p)
                seen.update(str(g.substitute(p)) for g in in_time(self.mixers))
        return chosen

    def is_alias(self, h: Polynomial) -> bool:
        """Whether an equality says u = v or u = -v, of coordinates in no other linear equality."""
        linear, h = [normalised(g) for g in self.equalities if g.total_degree() == 1], normalised(h)
        shape = [(sum(monomial), abs(c)) for monomial, c in h.terms()]
        others = [g for g in linear if g not in (h, -h)]
        return shape == [(1, 1)] * 2 and all(set(g.monoms()).isdisjoint(h.monoms()) for g in others)

    def stabiliser(self, p: Polynomial) -> Group:
        """The elements that fix an inequality, or a constant."""
        mixers = [g for g in in_time(self.mixers) if g.substitute(p) == p]
        if len(mixers) == len(self.mixers):
            return self.group
        fixing = {g @ h for g in mixers for h in self.sign_changes}
        return tuple(g for g in self.group if g in fixing)
