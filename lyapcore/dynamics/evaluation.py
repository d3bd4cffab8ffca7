"""Polynomials in floating point, and the terms of a lift as functions of the other coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from flint import arb, fmpq

from lyapcore.algebra.polynomials import Floats, Polynomial, total
from lyapcore.checker import balls
from lyapcore.checker.terms import FUNCTIONS
from lyapcore.dynamics import kernels
from lyapcore.model.lift import Lift
from lyapcore.model.units import Units


class PolynomialMap:
    """Polynomials and their gradients, at points whose coordinates run along the last axis.

    With a `graph`, the terms follow the other coordinates, and so have no gradient of their own.
    """

    def __init__(
        self, polynomials: Sequence[Polynomial], size: int, graph: Graph | None = None
    ) -> None:
        self.polynomials, self.size, self.graph = list(polynomials), size, graph
        self.tape = kernels.record([monomials_of(p) for p in polynomials], size)

    def __len__(self) -> int:
        return len(self.polynomials)

    def __call__(self, points: Floats) -> Floats:
        values = kernels.evaluate(
            self.tape, np.array(points, float, order="C").reshape(-1, self.size)
        )
        return values.reshape(*points.shape[:-1], len(self))

    @cached_property
    def gradients(self) -> list[list[Polynomial]]:
        rows = [[p.derivative(j) for j in range(self.size)] for p in self.polynomials]
        return [*map(self.graph.chained, rows)] if self.graph else rows

    @cached_property
    def _derivatives(self) -> PolynomialMap:
        return PolynomialMap([p for row in self.gradients for p in row], self.size)

    def jacobian(self, points: Floats) -> Floats:
        return self._derivatives(points).reshape(*points.shape[:-1], len(self), self.size)

    def on_graph(self, points: Floats) -> Floats:
        return self.graph.on_graph(points) if self.graph else points


class Graph:
    """The terms of a lift, in scaled units. Without terms, it changes nothing."""

    def __init__(self, lift: Lift, units: Units) -> None:
        self.lift, self.units, size = lift, units, lift.size
        self._arguments = [units.substitute(term.argument) for term in lift.terms]
        self._rows: list[list[Polynomial]] = []
        for j, (a, slope) in enumerate(zip(self._arguments, lift.slopes), lift.base):
            factor = units.substitute(slope) / units.radius[j]
            self._rows.append([factor * p for p in self.chained([*map(a.derivative, range(size))])])
        axes = [[0 * lift.x[0] + int(i == j) for j in range(size)] for i in range(lift.base)]
        derivative = [p for row in axes + self._rows for p in row] if lift.terms else []
        table = [
            (FUNCTIONS.index(term.function), float(term.exponent), *units.box[:, j])
            for j, term in lift.placed
        ]
        self.functions = kernels.Functions(
            lift.base,
            np.array(table, float).reshape(-1, 4),
            PolynomialMap(self._arguments, size).tape,
            PolynomialMap(derivative, size).tape,
        )

    def chained(self, gradient: list[Polynomial]) -> list[Polynomial]:
        """A gradient, with the part along each term passed on to that term's argument."""
        base, size = self.lift.base, self.lift.size
        through = [(p, row) for p, row in zip(gradient[base:], self._rows) if p]
        return [
            total([gradient[j], *(p * row[j] for p, row in through)] if j < base else [], size)
            for j in range(size)
        ]

    def on_graph(self, points: Floats) -> Floats:
        """The points with their terms worked out afresh; not a number where one is undefined."""
        if not self.lift.terms:
            return points
        rows = np.array(points, float, order="C").reshape(-1, self.lift.size)
        kernels.recompute_each(self.functions, rows)
        rows[~(abs(rows) < 1e30).all(axis=1)] = np.nan
        return rows.reshape(points.shape)

    def on_graph_finely(self, u: Sequence[fmpq], bits: int) -> list[fmpq] | None:
        """The same for one rational point, to so many binary places."""
        u, units = list(u), self.units
        for (j, term), a in zip(self.lift.placed, self._arguments):
            with balls.working_precision(bits + 128):
                argument = a(*u) or int(j in self.lift.signs)  # On a corner, either sign will do.
                y = balls.value(term.function, term.exponent, arb(argument))
                steps = (y - arb(units.centre[j])) / arb(units.radius[j]) * 2**bits
                if not abs(steps) < 2 ** (bits + 100):
                    return None
                u[j] = fmpq(steps.mid().floor().unique_fmpz(), 2**bits)
        return u


def monomials_of(p: Polynomial) -> list[kernels.Summand]:
    return [
        (tuple(i for i, e in enumerate(monomial) for _ in range(int(e))), float(c))
        for monomial, c in p.terms()
    ]
