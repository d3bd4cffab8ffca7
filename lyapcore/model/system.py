"""What every kind of system has: equations, parameters, a domain, symmetries and an identity."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self, TypeAlias, TypeVar

from lyapcore.algebra.groups import Group, SignedPermutation
from lyapcore.algebra.polynomials import Floats, Polynomial
from lyapcore.checker.hypotheses import Hypotheses
from lyapcore.checker.scope import Scope
from lyapcore.checker.terms import Rounded
from lyapcore.checker.wording import Stated, describe, written
from lyapcore.errors import InputError
from lyapcore.model.declared import Declaration, check_declarations, read_declarations
from lyapcore.model.law import Law
from lyapcore.model.lift import Lift
from lyapcore.model.reading import changed_parameters, check_against, read_statement
from lyapcore.model.stated import Definition, stated_system
from lyapcore.model.symmetry import find_symmetries, is_lifted, subgroup
from lyapcore.model.to_sympy import as_expression, as_matrix, as_right_sides
from lyapcore.model.typeset import system_latex, system_summary
from lyapcore.parsing.callables import find_call
from lyapcore.parsing.files import read_system
from lyapcore.parsing.inputs import as_constraints, as_list, as_names, as_source
from lyapcore.parsing.limits import MAX_SYMMETRIES, LimitError
from lyapcore.parsing.statement import Equations, Statement, constant, translate
from lyapcore.parsing.symbolic import assuming, check_assumed, reusable
from lyapcore.parsing.tokens import listing, shown

if TYPE_CHECKING:
    import sympy


Expression: TypeAlias = "str | float | Fraction | sympy.Expr"
Domain: TypeAlias = "str | sympy.Basic | Iterable[str | sympy.Basic]"
Systems = TypeVar("Systems", bound="System")


class System:
    """Equations on a domain. All that depends on their kind is asked of `law`."""

    _law: ClassVar[type[Law]]
    _statement: Statement
    _declarations: tuple[Declaration, ...] | None
    _declared: tuple[SignedPermutation, ...] | None
    _equations: Equations
    law: Law
    lift: Lift
    name: str | None

    def __init__(
        self,
        equations: Mapping[Any, Expression] | Expression | Iterable[Expression],
        parameters: Mapping[Any, Expression] | None = None,
        domain: Domain = (),
        *,
        variables: Any = None,
        symmetries: Iterable[Any] | None = None,
        name: str | None = None,
    ) -> None:
        statement = read_statement(
            equations, parameters, domain, variables, discrete=self._law.discrete
        )
        self._build(statement, read_declarations(symmetries), name)

    @classmethod
    def from_function(
        cls,
        f: Callable[..., Any],
        variables: Any,
        *,
        args: Any = (),
        signature: str | None = None,
        domain: Domain = (),
        symmetries: Iterable[Any] | None = None,
        name: str | None = None,
    ) -> Self:
        """The system of a Python function, such as one written for SciPy's solve_ivp or odeint.

        It is called on symbols, so it must not branch on the state. For a map, it returns the next
        state and does not use time.

        Args:
            variables: The names of the state's entries.
            args: What f takes after time and the state. Numbers here and among f's defaults become
                parameters, under their names in f.
            signature: What f takes first: "t, u", "u, t" or "u"; with `*u` in place of u if each
                variable is an argument. It is needed only where f leaves the order in doubt.

        >>> lc.ODE.from_function(lambda t, u, a: [u[1], -a * u[0]], "x y", args=(4,))
        <ODE in x, y; a=4>
        """
        variables, domain, symmetries = map(reusable, (variables, domain, symmetries))
        call = find_call(f, as_names(variables), args, signature, discrete=cls._law.discrete)
        system = call.read(
            partial(cls, domain=domain, variables=variables, symmetries=symmetries, name=name)
        )
        check_against(call, system._equations, system.lift, system.law)
        return system

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """The system in a TOML file, a .txt file of equations, or an XPPAUT .ode file.

        >>> from pathlib import Path
        >>> _ = Path("well.txt").write_text("x' = x - x^3")
        >>> lc.ODE.load("well.txt")
        <ODE in x>
        """
        return load_among([cls], path)

    @property
    def variables(self) -> tuple[str, ...]:
        """The system's own variables, then a sine and a cosine for each forcing frequency."""
        return self._equations.vocabulary.variables

    @property
    def coordinates(self) -> tuple[str, ...]:
        """What the system is polynomial in: `variables`, unless it has angles or functions."""
        return self.variables if self.lift.is_polynomial else tuple(self.stated.symbols)

    @property
    def dimension(self) -> int:
        """The number of the system's own variables, and so of its Lyapunov exponents."""
        return self._equations.vocabulary.dimension

    @property
    def frequencies(self) -> tuple[Fraction, ...]:
        """The w_j such that variable `dimension + 2j` is sin(w_j t) and the next is cos(w_j t)."""
        return self._equations.vocabulary.frequencies

    @property
    def remarks(self) -> tuple[str, ...]:
        """A sentence for each way in which the equations depart from what was typed."""
        return self._equations.remarks

    @property
    def rounded(self) -> tuple[Rounded, ...]:
        """The irrational constants, with the rationals that replace them."""
        return self._equations.vocabulary.rounded

    @property
    def parameters(self) -> Mapping[str, Fraction]:
        return MappingProxyType(self._equations.vocabulary.parameters)

    @property
    def field(self) -> tuple[Polynomial, ...]:
        """The right-hand side for each of `coordinates`, with the parameters put in."""
        return self.law.field

    @property
    def inequalities(self) -> tuple[Polynomial, ...]:
        """The polynomials g with g >= 0 on the domain."""
        return tuple(c.polynomial for c in self._equations.constraints if not c.is_equality)

    @property
    def equalities(self) -> tuple[Polynomial, ...]:
        """The polynomials h with h = 0 on the domain; those of forcing and angles come last."""
        return tuple(c.polynomial for c in self._equations.constraints if c.is_equality)

    @cached_property
    def symmetries(self) -> tuple[SignedPermutation, ...]:
        """Generators of the symmetries of the field and the domain, the sign changes first."""
        found = self._declared
        if found is None:
            found = find_symmetries(replace(self._equations, field=self.field))
        if self.lift.is_polynomial:
            return found
        return subgroup(found, self.lift.size, partial(is_lifted, lift=self.lift, law=self.law))

    @cached_property
    def stated(self) -> Stated:
        """The system as a certificate holds it."""
        return stated_system(self._equations, self.lift, self.law)

    @property
    def base_period(self) -> float:
        """Every orbit's period is a whole multiple of this; 0 if any period may occur."""
        return self.law.base_period(self.lift)

    @property
    def identity(self) -> Definition:
        return Definition(self.law.kind, *describe(self.stated), self.dimension)

    @property
    def equations(self) -> dict[str, sympy.Expr]:
        """The right-hand side for each of `variables`, in SymPy."""
        winding = self._equations.winding
        return as_right_sides(self._right_sides, winding, self.variables, self.lift)

    @property
    def _right_sides(self) -> tuple[Polynomial, ...]:
        return (*self._equations.field, *self.field[self.lift.clocks])

    def jacobian(self) -> sympy.Matrix:
        """The derivative Df in the system's own variables, in SymPy.

        >>> lc.ODE("x' = y; y' = -sin(x)").jacobian().tolist()
        [[0, 1], [-cos(x), 0]]
        """
        return as_matrix(self.law.jacobian, self.variables, self.lift)

    def polynomial(self, expression: Expression) -> Polynomial:
        """An expression in the system's variables and parameters, such as "z**4", exactly.

        >>> lorenz = lc.systems.lorenz()
        >>> lorenz.polynomial("sigma (y - x)") == lorenz.field[0]
        True
        """
        return self._equations.vocabulary.polynomial(as_source(expression, "the expression"))

    def expression(self, polynomial: Polynomial) -> sympy.Expr:
        """A polynomial in `coordinates`, in SymPy.

        >>> lorenz = lc.systems.lorenz()
        >>> lorenz.expression(lorenz.field[2])
        x*y - 8*z/3
        """
        lift = self.lift
        if not isinstance(polynomial, Polynomial) or polynomial.context().nvars() != lift.size:
            raise InputError(
                f"Expected a polynomial in the {lift.size} variables {listing(self.coordinates)}, "
                f"as `polynomial` returns, but got {shown(polynomial)}."
            )
        return as_expression(polynomial, self.variables, lift)

    def with_parameters(self, /, **values: Expression) -> Self:
        """The same system with other values for some parameters.

        >>> lc.systems.van_der_pol().with_parameters(mu=2).parameters["mu"]
        Fraction(2, 1)
        """
        changes = changed_parameters(values, self.parameters)
        parameters = {**self._statement.parameters, **changes}
        statement = replace(self._statement, parameters=parameters, observed=())
        changed = self._from(statement, self._declarations, self.name)
        # What was observed of a fitted region holds only at its own parameters.
        return self if self.observed and changed.parameters == self.parameters else changed

    def with_domain(self, constraints: Domain) -> Self:
        """The same system with these constraints added to its domain.

        >>> len(lc.systems.lorenz().with_domain("0 <= z <= 50").inequalities)
        2
        """
        constraints = reusable(constraints)
        domain = self._statement.domain + as_constraints(constraints)
        statement = replace(self._statement, domain=domain, observed=())
        return self._from(assuming(statement, constraints), self._declarations, self.name)

    def fitted(
        self,
        inequalities: Sequence[Polynomial],
        group: Group,
        state: Floats,
        origin: Sequence[float] = (),
    ) -> Self:
        """The system where these are nonnegative, as they were on the trajectory of a state."""
        domain = as_constraints([f"{written(g, self.stated.symbols)} >= 0" for g in inequalities])
        statement = replace(
            self._statement,
            domain=self._statement.domain + domain,
            around=(),
            origin=tuple(origin),
            observed=(*self.lift.point_of(state).tolist(),),
        )
        kept = [g.restricted(range(len(self.variables))) for g in group[1:MAX_SYMMETRIES]]
        declarations = self._declarations and read_declarations(kept)
        return self._from(statement, declarations, self.name)

    @property
    def around(self) -> tuple[float, ...]:
        """The point around which `analyze` works by default, from the system's file; or empty."""
        namespace = self._equations.vocabulary.namespace()
        return tuple(
            float(constant(x, namespace).leading_coefficient()) for x in self._statement.around
        )

    @property
    def observed(self) -> tuple[float, ...]:
        """A state on the attractor around which the domain was fitted; empty if it was not."""
        return self._statement.observed

    @property
    def origin(self) -> tuple[float, ...]:
        """The point whose attractor that is; empty if the domain was not fitted."""
        return self._statement.origin if self.observed else ()

    @classmethod
    def _from_file(cls, around: object = None, **arguments: Any) -> Self:
        system = cls(**arguments)
        point = tuple(as_source(value, "the point `around`") for value in as_list(around))
        system = cls._from(
            replace(system._statement, around=point), system._declarations, system.name
        )
        if around is not None and len(system.around) != system.dimension:
            raise InputError(f"around must list {system.dimension} numbers, one for each variable.")
        return system

    @classmethod
    def _from(
        cls, statement: Statement, declarations: tuple[Declaration, ...] | None, name: str | None
    ) -> Self:
        """The system of a statement that has been read already."""
        system = cls.__new__(cls)
        system._build(statement, declarations, name)
        return system

    def __getstate__(self) -> tuple[Any, ...]:
        return self._statement, self._declarations, self.name

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._build(*state)

    def _build(
        self, statement: Statement, declarations: tuple[Declaration, ...] | None, name: str | None
    ) -> None:
        """Derive all else from these three. This alone sets attributes, past `__setattr__`."""
        if not isinstance(name, str | None):
            raise InputError(f"The system's name is {shown(name)}. Give a string.")
        equations = translate(statement, discrete=self._law.discrete)
        check_assumed(statement, equations.vocabulary.parameters)
        lift = Lift.of(equations.vocabulary.coordinates)
        try:
            law = self._law.of(equations.field, lift, equations.winding)
        except LimitError as error:
            raise InputError(f"In the derivatives of the system's functions, {error}.") from None
        vars(self).update(_statement=statement, _declarations=declarations, name=name)
        vars(self).update(_equations=equations, lift=lift, law=law, _declared=None)
        if declarations is not None:
            whole = replace(equations, field=self._right_sides)
            vars(self).update(_declared=check_declarations(declarations, whole))

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(
            f"A system is immutable, so {name!r} cannot change. Use with_parameters or with_domain."
        )

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name)

    def _mathematics(self) -> tuple[str, ...]:
        """The system without its names."""
        parts = self._right_sides, self.inequalities, self.equalities, self._equations.winding
        return self.law.kind, *map(str, (*parts, self.lift.angles, self.lift.terms))

    @cached_property
    def _content(self) -> Hashable:
        named = self.variables, self.frequencies, tuple(sorted(self.parameters.items()))
        return *named, self._mathematics(), self._declared, self.observed, self.rounded

    def __eq__(self, other: object) -> bool:
        return self._content == other._content if isinstance(other, System) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._content)

    def __repr__(self) -> str:
        return system_summary(self._equations, type(self).__name__, self.name)

    def __str__(self) -> str:
        """With the equations and the domain as they were read."""
        scope = Scope.of(self.stated, self.law.change, bounded=True, tangent=False)
        words = Hypotheses.of(self.stated, scope)
        return "\n".join([repr(self), *words.setting])

    def _repr_latex_(self) -> str:
        return system_latex(self._equations, self.name, discrete=self.law.discrete)


def load_among(classes: Sequence[type[Systems]], path: str | PathLike[str]) -> Systems:
    """The system in a file, in the first of these classes that the file allows."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected the path of a system file, but got {shown(path)}.")

    def build(kind: str | None, **arguments: Any) -> Systems:
        for cls in classes:
            if kind in (None, cls._law.kind):
                return cls._from_file(**arguments)
        raise InputError(f"The file holds a {kind}. Read it with lyapcore.load.")

    try:
        return read_system(Path(path), build, lambda s: (s._mathematics(), *s.parameters.values()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def check_system(system: object) -> None:
    if not isinstance(system, System):
        raise InputError(
            f"The system must be a lyapcore.ODE or Map, not {system!r:.60}. Make one with "
            "lyapcore.ODE(...), lyapcore.load(file) or, say, lyapcore.systems.lorenz()."
        )
