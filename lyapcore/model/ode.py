"""Ordinary differential equations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Self

from lyapcore.errors import InputError
from lyapcore.model.declared import read_declarations
from lyapcore.model.law import Flow
from lyapcore.model.reading import parameter_sources
from lyapcore.model.system import Domain, Expression, System
from lyapcore.parsing.inputs import as_constraints, as_names, as_source
from lyapcore.parsing.statement import Statement
from lyapcore.parsing.symbolic import assuming, reusable
from lyapcore.parsing.tokens import listing


class ODE(System):
    """An ODE dx/dt = f(x), on a domain given by constraints.

    f may hold fractions, roots, sin, cos, exp, log, the hyperbolic functions, abs, min, max, and
    periodic forcing.

    Args:
        equations: Lines of text such as "x'' + sin(x) = cos(t)", SymPy's equations, or a mapping
            from each variable to its right-hand side: a string, a number or a SymPy expression.
        parameters: The value of each other name. Values are exact: 0.3 means 3/10.
        domain: Constraints such as "x**2 + y**2 <= 1" or "-1 <= x <= 1".
        variables: Their names, if `equations` is a list of right-hand sides.
        symmetries: Matrices, or mappings such as {"x": "-x"}, which are checked exactly. By
            default the symmetries are found; an empty list turns them off.
        name: A title for reports.

    >>> lc.ODE({"x": "y", "y": "mu*(1 - x^2)y - x"}, {"mu": 1})
    <ODE in x, y; mu=1>

    An ODE is immutable. Two are equal if they differ in nothing but `name` and spelling.
    """

    _law = Flow

    @classmethod
    def hamiltonian(
        cls,
        H: Expression,
        q: Any,
        p: Any,
        *,
        energy: Expression | None = None,
        parameters: Mapping[Any, Expression] | None = None,
        domain: Domain = (),
        symmetries: Iterable[Any] | None = None,
        name: str | None = None,
    ) -> Self:
        """The system dq/dt = dH/dp, dp/dt = -dH/dq, on the surface H = `energy` if that is given.

        The positions `q` and momenta `p` are lists of names or symbols, or strings such as "x y".

        >>> lc.ODE.hamiltonian("p^2/2 + q^4/4", "q", "p", energy=1).variables
        ('q', 'p')
        """
        q, p, domain = map(reusable, (q, p, domain))
        positions, momenta = as_names(q), as_names(p)
        if len(positions) != len(momenta):
            raise InputError(
                f"The positions are {listing(positions)} and the momenta {listing(momenta)}. "
                "Give one momentum for each position."
            )
        statement = Statement(
            (*positions, *momenta),
            parameter_sources(parameters),
            as_constraints(domain),
            hamiltonian=as_source(H, "the Hamiltonian"),
            energy=None if energy is None else as_source(energy, "the energy"),
        )
        statement = assuming(statement, domain, H, q, p, energy, parameters)
        return cls._from(statement, read_declarations(symmetries), name)
