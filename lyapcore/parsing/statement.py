"""A system as its user stated it, and its translation into exact polynomials."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter

from lyapcore.algebra.polynomials import Polynomial, fraction
from lyapcore.checker.claim import decimal
from lyapcore.errors import InputError
from lyapcore.parsing import limits
from lyapcore.parsing.expressions import parse_constraint, parse_expression
from lyapcore.parsing.inputs import distinct
from lyapcore.parsing.namespace import (
    Namespace,
    as_meant,
    circle_names,
    circles,
    fundamentals,
    rotation,
)
from lyapcore.parsing.tokens import Source, resolve


@dataclass(frozen=True)
class Statement:
    """Text only: a system is pickled as this, and read afresh when a parameter changes."""

    variables: tuple[str, ...]
    parameters: Mapping[str, Source]
    domain: tuple[Source, ...]
    equations: tuple[Source, ...] = ()
    hamiltonian: Source | None = None
    """In place of equations; the variables are then the positions followed by the momenta."""
    energy: Source | None = None
    around: tuple[Source, ...] = ()
    """A point that the user's file gives as a hint."""
    observed: tuple[float, ...] = ()
    """If the domain was fitted around an attractor, a state on that attractor."""


@dataclass(frozen=True)
class Constraint:
    """polynomial = 0 or polynomial >= 0, and the words that name it to the user."""

    polynomial: Polynomial
    is_equality: bool
    role: str = dataclasses.field(compare=False)


@dataclass(frozen=True)
class Vocabulary:
    """All that is needed to read an expression about a finished system."""

    variables: tuple[str, ...]
    dimension: int
    frequencies: tuple[Fraction, ...]
    parameters: Mapping[str, Fraction]

    def namespace(self) -> Namespace:
        return Namespace(self.variables, self.parameters)

    def settle(self, p: Polynomial, namespace: Namespace, source: Source) -> Polynomial:
        with _reading(source):
            return namespace.settle(p, self.dimension, self.frequencies)

    def polynomial(self, source: Source, namespace: Namespace | None = None) -> Polynomial:
        namespace = namespace or self.namespace()
        return self.settle(parse_expression(source, namespace), namespace, source)


@dataclass(frozen=True)
class Equations:
    """Polynomial right-hand sides, with no explicit time, on a semialgebraic domain."""

    vocabulary: Vocabulary
    field: tuple[Polynomial, ...]
    constraints: tuple[Constraint, ...]
    remarks: tuple[str, ...] = ()
    """A sentence for each way in which they depart from what was typed."""


def translate(statement: Statement) -> Equations:
    own, n = statement.variables, len(statement.variables)
    if not own:
        raise InputError('The system has no equations. Give at least one, such as {"x": "-x"}.')
    limits.check_count("variables", n, limits.MAX_VARIABLES)
    limits.check_count("parameters", len(statement.parameters), limits.MAX_PARAMETERS)
    limits.check_count("constraints", len(statement.domain), limits.MAX_CONSTRAINTS)
    texts = [*statement.equations, *statement.parameters.values(), *statement.domain]
    limits.check_count("characters", sum(len(s.text) for s in texts), limits.MAX_LENGTH)
    names = distinct([*own, *statement.parameters])
    parameters = _parameter_values(statement.parameters, own)

    namespace = Namespace(own, parameters)
    constraints = []
    if statement.hamiltonian:
        H = parse_expression(statement.hamiltonian, namespace)
        sources: Sequence[Source] = [statement.hamiltonian] * n
        gradient = [H.derivative(i) for i in range(n)]
        field = gradient[n // 2 :] + [-p for p in gradient[: n // 2]]
    else:
        sources = statement.equations
        field = []
        for source in sources:
            field.append(parse_expression(source, namespace))
            _check_terms(field)

    meant = as_meant(set().union(*map(namespace.frequencies_in, field)))
    frequencies = fundamentals(meant.values())
    remarks = tuple(
        f"The frequency {decimal(w, 20, ROUND_HALF_EVEN)} is taken as {exact}, which is within "
        "rounding of it and in a simple ratio to another."
        for w, exact in meant.items()
        if w != exact
    )
    vocabulary = Vocabulary(own + circle_names(frequencies, names), n, frequencies, parameters)
    field = [vocabulary.settle(f, namespace, source) for f, source in zip(field, sources)]
    if statement.energy:
        if namespace.frequencies_in(H):
            raise InputError(
                "The Hamiltonian depends on time, so it is not conserved. Leave out `energy`."
            )
        level = H - constant(statement.energy, namespace)
        surface = vocabulary.settle(level, namespace, statement.energy)
        constraints.append(Constraint(surface, True, "the energy surface"))
    constraints += _domain(statement.domain, vocabulary)
    on_circles = [
        Constraint(sine**2 + cosine**2 - 1, True, "the circle of the forcing")
        for sine, cosine in circles(n, len(frequencies))
    ]
    # The circles come last, even if the user has stated one too.
    constraints = [c for c in constraints if c not in on_circles] + on_circles
    _check_terms([*field, *(c.polynomial for c in constraints)])
    return Equations(vocabulary, (*field, *rotation(n, frequencies)), _needed(constraints), remarks)


def constant(source: Source, namespace: Namespace) -> Polynomial:
    """An expression that must not depend on the state or on time."""
    value = parse_expression(source, namespace)
    if not value.is_constant():
        message = "the value must be constant. Use only numbers and parameters"
        raise source.error(message, 0, len(source.text))
    return value


def _check_terms(polynomials: Sequence[Polynomial]) -> None:
    limits.check_count("or more terms when expanded", sum(map(len, polynomials)), limits.MAX_TERMS)


def _parameter_values(
    sources: Mapping[str, Source], variables: Sequence[str]
) -> dict[str, Fraction]:
    """The parameters, each evaluated after those that it mentions."""
    names = {*sources, *variables}
    mentions = {
        name: sorted(sources.keys() & {resolve(token.text, names) for token in source.tokens()})
        for name, source in sources.items()
    }
    try:
        order = list(TopologicalSorter(mentions).static_order())
    except CycleError as error:
        cycle = " -> ".join(error.args[1])
        raise InputError(
            f"Parameters are defined in a circle: {cycle}. Give one of them a number."
        ) from None
    values = dict.fromkeys(sources, Fraction(0))
    namespace = Namespace(variables, values)
    for name in order:
        values[name] = sum(map(fraction, constant(sources[name], namespace).coeffs()), Fraction(0))
    return values


def _domain(sources: Sequence[Source], vocabulary: Vocabulary) -> list[Constraint]:
    namespace = vocabulary.namespace()
    constraints: list[Constraint] = []
    for source in sources:
        links = parse_constraint(source, namespace)
        limits.check_count("constraints", len(constraints) + len(links), limits.MAX_CONSTRAINTS)
        for p, is_equality in links:
            settled = vocabulary.settle(p, namespace, source)
            constraints.append(Constraint(settled, is_equality, source.role))
    return constraints


def _needed(constraints: Sequence[Constraint]) -> tuple[Constraint, ...]:
    """The constraints without repeats, and without those that are constant and true."""
    kept: dict[tuple[str, bool], Constraint] = {}
    for c in constraints:
        p = c.polynomial
        if not (p.is_zero() or (p.is_constant() and not c.is_equality and p.coeffs()[0] > 0)):
            kept.setdefault((str(p), c.is_equality), c)
    return tuple(kept.values())


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        yield
    except limits.LimitError as error:
        raise source.error(str(error), 0, len(source.text)) from None
