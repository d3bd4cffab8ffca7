"""A polynomial ODE on its domain."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from lyapcore.algebra.groups import SignedPermutation
from lyapcore.algebra.polynomials import Polynomial
from lyapcore.dynamics import files
from lyapcore.dynamics.declared import Declaration, check_declarations, read_declarations
from lyapcore.dynamics.inputs import as_constraints, as_list, as_source, named_sources
from lyapcore.dynamics.names import listing, read_name, resolve, shown, suggestion
from lyapcore.dynamics.statement import Model, Statement, translate
from lyapcore.dynamics.symmetry import find_symmetries
from lyapcore.dynamics.tokens import Source
from lyapcore.dynamics.typeset import system_latex
from lyapcore.errors import InputError

if TYPE_CHECKING:
    import sympy

Expression: TypeAlias = "str | float | Fraction | sympy.Expr"
Domain: TypeAlias = "str | sympy.Basic | Iterable[str | sympy.Basic]"


class ODE:
    """An ODE dx/dt = f(x) with polynomial f, on a domain given by polynomial constraints.

    Args:
        equations: The right-hand side for each variable, as a string, a number or a SymPy
            expression. It may hold the forcing terms sin(w*t) and cos(w*t).
        parameters: The value of each other name. Values are exact: 0.3 means 3/10.
        domain: Constraints such as "x**2 + y**2 <= 1" or "-1 <= x <= 1".
        symmetries: Matrices, or mappings such as {"x": "-x"}, which are checked exactly. By
            default the symmetries are found; an empty list turns them off.
        name: A title for reports.

    >>> ODE({"x": "y", "y": "mu*(1 - x^2)y - x"}, {"mu": 1})
    <ODE in x, y; mu=1>

    An ODE is immutable. Two are equal if they differ in nothing but `name` and spelling.
    """

    _statement: Statement
    _declarations: tuple[Declaration, ...] | None
    _declared: tuple[SignedPermutation, ...] | None
    _model: Model
    name: str | None

    def __init__(
        self,
        equations: Mapping[Any, Expression],
        parameters: Mapping[Any, Expression] | None = None,
        domain: Domain = (),
        *,
        symmetries: Iterable[Any] | None = None,
        name: str | None = None,
    ) -> None:
        sources = named_sources(equations, "variable", "the equation for")
        statement = Statement(
            tuple(sources), _parameters(parameters), as_constraints(domain), (*sources.values(),)
        )
        self.__setstate__((statement, read_declarations(symmetries), name))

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
    ) -> ODE:
        """The system dq/dt = dH/dp, dp/dt = -dH/dq, on the surface H = `energy` if that is given.

        The positions `q` and momenta `p` are lists of names or symbols, or strings such as "x y".
        """
        positions, momenta = _variable_names(q), _variable_names(p)
        if len(positions) != len(momenta):
            raise InputError(
                f"The positions are {listing(positions)} and the momenta {listing(momenta)}. "
                "Give one momentum for each position."
            )
        statement = Statement(
            (*positions, *momenta),
            _parameters(parameters),
            as_constraints(domain),
            hamiltonian=as_source(H, "the Hamiltonian"),
            energy=None if energy is None else as_source(energy, "the energy"),
        )
        return cls._from(statement, read_declarations(symmetries), name)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> ODE:
        """The system in a TOML file."""
        if not isinstance(path, str | PathLike):
            raise InputError(f"Expected the path of a system file, but got {shown(path)}.")
        try:
            return files.read_system(Path(path), cls)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def variables(self) -> tuple[str, ...]:
        """The system's own variables, then a sine and a cosine for each forcing frequency."""
        return self._model.vocabulary.variables

    @property
    def dimension(self) -> int:
        """The number of the system's own variables, and so of its Lyapunov exponents."""
        return self._model.vocabulary.dimension

    @property
    def frequencies(self) -> tuple[Fraction, ...]:
        """The w_j such that variable `dimension + 2j` is sin(w_j t) and the next is cos(w_j t)."""
        return self._model.vocabulary.frequencies

    @property
    def parameters(self) -> Mapping[str, Fraction]:
        return MappingProxyType(self._model.vocabulary.parameters)

    @property
    def field(self) -> tuple[Polynomial, ...]:
        """The right-hand side for each of `variables`, with the parameters put in."""
        return self._model.field

    @property
    def inequalities(self) -> tuple[Polynomial, ...]:
        """The polynomials g with g >= 0 on the domain."""
        return tuple(c.polynomial for c in self._model.constraints if not c.is_equality)

    @property
    def equalities(self) -> tuple[Polynomial, ...]:
        """The polynomials h with h = 0 on the domain; the circles of the forcing come last."""
        return tuple(c.polynomial for c in self._model.constraints if c.is_equality)

    @cached_property
    def symmetries(self) -> tuple[SignedPermutation, ...]:
        """Generators of the symmetries of the field and the domain, the sign changes first."""
        return find_symmetries(self._model) if self._declared is None else self._declared

    @property
    def equations(self) -> dict[str, sympy.Expr]:
        """The right-hand side for each of `variables`, in SymPy."""
        return {name: self.expression(f) for name, f in zip(self.variables, self.field)}

    def jacobian(self) -> sympy.Matrix:
        """The derivative Df in the system's own variables, in SymPy."""
        import sympy

        own = range(self.dimension)
        return sympy.Matrix(
            [[self.expression(self.field[i].derivative(j)) for j in own] for i in own]
        )

    def polynomial(self, expression: Expression) -> Polynomial:
        """An expression in the system's variables and parameters, such as "z**4", exactly."""
        return self._model.vocabulary.polynomial(as_source(expression, "the expression"))

    def expression(self, polynomial: Polynomial) -> sympy.Expr:
        """A polynomial in `variables`, in SymPy."""
        import sympy

        x = [sympy.Symbol(name) for name in self.variables]
        if not isinstance(polynomial, Polynomial) or polynomial.context().nvars() != len(x):
            raise InputError(
                f"Expected a polynomial in the {len(x)} variables {listing(self.variables)}, as "
                f"`polynomial` returns, but got {shown(polynomial)}."
            )
        terms = (
            sympy.Mul(sympy.Rational(int(c.p), int(c.q)), *(v ** int(e) for v, e in zip(x, m)))
            for m, c in polynomial.terms()
        )
        return sympy.Add(*terms)

    def with_parameters(self, /, **values: Expression) -> ODE:
        """The same system with other values for some parameters."""
        changes = {}
        for key, value in values.items():
            name = resolve(read_name(key, "parameter"), self.parameters)
            if name is None:
                raise InputError(
                    f"The system has no parameter {key!r}. {suggestion(key, self.parameters)}"
                    f"Its parameters are: {listing(self.parameters)}."
                )
            changes[name] = value
        parameters = {**self._statement.parameters, **_parameters(changes)}
        statement = replace(self._statement, parameters=parameters)
        return self._from(statement, self._declarations, self.name)

    def with_domain(self, constraints: Domain) -> ODE:
        """The same system with these constraints added to its domain."""
        domain = self._statement.domain + as_constraints(constraints)
        return self._from(replace(self._statement, domain=domain), self._declarations, self.name)

    @classmethod
    def _from(cls, *state: Any) -> ODE:
        system = cls.__new__(cls)
        system.__setstate__(state)
        return system

    def __getstate__(self) -> tuple[Any, ...]:
        return self._statement, self._declarations, self.name

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        statement, declarations, name = state
        if not isinstance(name, str | None):
            raise InputError(f"The system's name is {shown(name)}. Give a string.")
        model = translate(statement)
        declared = None if declarations is None else check_declarations(declarations, model)
        vars(self).update(
            _statement=statement,
            _declarations=declarations,
            _declared=declared,
            _model=model,
            name=name,
        )

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(
            f"An ODE is immutable, so {name!r} cannot change. Use with_parameters or with_domain."
        )

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name)

    @cached_property
    def _content(self) -> Hashable:
        polynomials = (self.field, self.inequalities, self.equalities)
        return (
            self.variables,
            self.frequencies,
            tuple(sorted(self.parameters.items())),
            tuple(tuple(map(str, group)) for group in polynomials),
            self._declared,
        )

    def __eq__(self, other: object) -> bool:
        return self._content == other._content if isinstance(other, ODE) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._content)

    def __repr__(self) -> str:
        title = f" {shown(self.name)}" if self.name else ""
        parts = [f"ODE{title} in {listing(self.variables[: self.dimension])}"]
        if self.parameters:
            parts.append(listing([f"{name}={value}" for name, value in self.parameters.items()]))
        if self.frequencies:
            parts.append(f"forced at frequency {', '.join(map(str, self.frequencies))}")
        if count := len(self._model.constraints) - len(self.frequencies):
            parts.append(f"{count} constraint{'s' * (count > 1)}")
        return f"<{'; '.join(parts)}>"

    def _repr_latex_(self) -> str:
        return system_latex(self._model, self.name)


def _parameters(values: Mapping[Any, Expression] | None) -> dict[str, Source]:
    return named_sources({} if values is None else values, "parameter", "the parameter")


def _variable_names(names: Any) -> list[str]:
    items = names.replace(",", " ").split() if isinstance(names, str) else as_list(names)
    return [read_name(item, "variable") for item in items]
