"""A system as its user stated it, and its translation into exact polynomials."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN
from fractions import Fraction

from lyapcore.algebra.polynomials import Polynomial, Vector, fraction, rational, ring
from lyapcore.checker.budget import budget
from lyapcore.checker.claim import decimal, replacements
from lyapcore.checker.corners import first_jump
from lyapcore.checker.lifting import MOST_CONSTANTS
from lyapcore.checker.terms import Coordinates, Rounded
from lyapcore.checker.wording import Stated, symbols_of
from lyapcore.errors import InputError
from lyapcore.parsing import limits
from lyapcore.parsing.coordinates import WAVES, Expander, find_angles, find_winding, multiples
from lyapcore.parsing.expressions import parse_constraint, parse_expression
from lyapcore.parsing.frequencies import as_meant, circle_names, fundamentals
from lyapcore.parsing.inputs import distinct
from lyapcore.parsing.namespace import Namespace
from lyapcore.parsing.notation import in_order, state_name, undotted
from lyapcore.parsing.tokens import Source, listing, resolve

_JUMP = (
    "The system jumps where {} changes, or is not written so as to show that it does not. Across a "
    "jump, nearby trajectories part in a way that the Jacobian does not tell. Corners, such as "
    "those of abs, min and max, are fine. A smooth stand-in for sign(a), which makes it another "
    "system, is tanh(100*a)."
)
_MOD = (
    "mod or floor makes a true jump, across which the Jacobian does not tell how neighbours part. "
    "A flow's angle needs no mod. In a map, mod may only reduce an angle that has no constraint, "
    "and whose whole turn changes each image by whole turns, as in 2x mod 1 but not 1.5x mod 1"
)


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
    origin: tuple[float, ...] = ()
    """With it, the point that was given."""
    orders: tuple[tuple[str, int], ...] = ()
    """If given, `equations` are whole equations for these highest derivatives."""
    helpers: tuple[tuple[str, Source], ...] = ()
    assumed: tuple[tuple[str, str], ...] = ()
    """What SymPy took for granted about a name, such as ("a", "nonnegative")."""


@dataclass(frozen=True)
class Constraint:
    """polynomial = 0 or polynomial >= 0, and the words that name it to the user."""

    polynomial: Polynomial
    is_equality: bool
    role: str = dataclasses.field(compare=False)


@dataclass(frozen=True)
class Vocabulary:
    """All that is needed to read an expression about a finished system.

    `variables` are the system's own, then a sine and a cosine for each forcing frequency.
    """

    variables: tuple[str, ...]
    coordinates: Coordinates
    parameters: Mapping[str, Fraction]
    orders: tuple[tuple[str, int], ...] = ()
    helpers: tuple[tuple[str, Source], ...] = ()
    rounded: tuple[Rounded, ...] = ()

    @property
    def dimension(self) -> int:
        return len(self.coordinates.names)

    @property
    def frequencies(self) -> tuple[Fraction, ...]:
        return tuple(map(fraction, self.coordinates.frequencies))

    def namespace(self) -> Namespace:
        namespace = Namespace(self.coordinates.names, self.parameters)
        _define(namespace, self.orders, self.helpers)
        _name_waves(namespace, self.variables[self.dimension :], self.frequencies)
        return namespace

    def polynomial(self, source: Source, namespace: Namespace | None = None) -> Polynomial:
        namespace, angles = namespace or self.namespace(), self.coordinates.angles
        expander = Expander(namespace, self.frequencies, {i: fraction(w) for i, w in angles})
        p = parse_expression(source, namespace)
        with _reading(source):
            p = expander.in_coordinates(expander.expanded(p), self.coordinates)
            if set(namespace.rounded) - set(self.rounded):
                raise limits.LimitError(
                    "a constant is not rational. Write the decimal or fraction that you mean"
                )
        return p


@dataclass(frozen=True)
class Equations:
    """Right-hand sides and constraints, as polynomials in the coordinates. Circles come last."""

    vocabulary: Vocabulary
    field: tuple[Polynomial, ...]
    constraints: tuple[Constraint, ...]
    remarks: tuple[str, ...] = ()
    """A sentence for each way in which they depart from what was typed."""
    winding: tuple[Vector, ...] = ()
    """For a map with angles, the matrix W such that the images are W x + `field`."""

    @property
    def own_constraints(self) -> tuple[Constraint, ...]:
        """The constraints without the circles."""
        return self.constraints[: len(self.constraints) - len(self.vocabulary.coordinates.circles)]


def translate(statement: Statement, *, discrete: bool = False) -> Equations:
    own, n = statement.variables, len(statement.variables)
    _check_sizes(statement)
    names = distinct([*own, *statement.parameters, *dict(statement.helpers)])
    parameters, rounded = _parameter_values(statement.parameters, own)
    namespace = Namespace(own, parameters, discrete=discrete, clocks=_clocks(statement))
    _define(namespace, statement.orders, statement.helpers)
    sources, field, level = _right_sides(statement, namespace)

    forcing = multiples(namespace, field, n)
    limits.check_count("frequencies", len(forcing), limits.MAX_FREQUENCIES)
    meant = as_meant(forcing)
    frequencies = fundamentals(meant.values())
    waves = circle_names(frequencies, names)
    _name_waves(namespace, waves, frequencies)
    links = [(statement.energy, level, True, "the energy surface")] if statement.energy else []
    for source in statement.domain:
        for p, is_equality in parse_constraint(source, namespace):
            parts = [p] if is_equality else _without_abs(namespace, p)
            links += [(source, part, is_equality, source.role) for part in parts]
        limits.check_count("constraints", len(links), limits.MAX_CONSTRAINTS)

    read = [*field, *(p for _, p, _, _ in links)]
    if discrete:
        angles, winding, read[:n] = find_winding(namespace, field, read[n:])
    else:
        angles, winding = find_angles(namespace, read), ()
    expander = Expander(namespace, frequencies, angles)
    for i, source in enumerate([*sources, *(link[0] for link in links)]):
        with _reading(source):
            read[i] = expander.expanded(read[i])
            if any(namespace.terms[j].function == "floor" for j in namespace.used([read[i]])):
                raise limits.LimitError(_MOD)
    with _reading(sources[0]):
        coordinates = expander.coordinates(read)
        read = [expander.in_coordinates(p, coordinates) for p in read]
    _check_terms(read)
    _check_lift(coordinates, read, names)
    with budget():
        if (jump := first_jump(Stated(own, n, read, (), (), coordinates))) is not None:
            raise InputError(_JUMP.format(f"{symbols_of(coordinates)[jump]:.200}"))

    x = ring(coordinates.size).gens()
    circles = [
        Constraint(x[s] ** 2 + x[c] ** 2 - 1, True, "the circle of the forcing")
        for s, c, _, _ in coordinates.circles
    ]
    # The circles come last, even if the user has stated one too.
    constraints = [Constraint(p, *link[2:]) for p, link in zip(read[n:], links)]
    constraints = [c for c in constraints if c not in circles] + circles
    constants = tuple(rounded | namespace.rounded)
    limits.check_count("irrational constants", len(constants), MOST_CONSTANTS)
    remarks = [
        f"The frequency {decimal(w, 20, ROUND_HALF_EVEN)} is taken as {exact}, which is within "
        "rounding of it and in a simple ratio to another."
        for w, exact in meant.items()
        if w != exact
    ]
    remarks += [replacements(constants)] if constants else []
    vocabulary = Vocabulary(
        own + waves, coordinates, parameters, statement.orders, statement.helpers, constants
    )
    return Equations(vocabulary, tuple(read[:n]), _needed(constraints), tuple(remarks), winding)


def constant(source: Source, namespace: Namespace) -> Polynomial:
    """An expression that must not depend on the state or on time."""
    value = parse_expression(source, namespace)
    if not value.is_constant():
        message = "the value must be constant. Use only numbers and parameters"
        raise source.error(message, 0, len(source.text))
    return value


def _without_abs(namespace: Namespace, p: Polynomial) -> list[Polynomial]:
    """Inequalities that together say p >= 0. That for 2 - abs(x) becomes two, with no corner."""
    for j in reversed(namespace.used([p])):
        (function, a, _), place = namespace.terms[j], namespace.first + j
        factor = p.derivative(place)
        ratio = factor.leading_coefficient() / a.leading_coefficient()
        sides = [p.subs({place: s}) for s in (1, -1)] if ratio < 0 and factor == ratio * a else []
        if function == "sign" and sides and j not in namespace.used(sides):
            parts = [part for side in sides for part in _without_abs(namespace, side)]
            limits.check_count("constraints", len(parts), limits.MAX_CONSTRAINTS)
            return parts
    return [p]


def _clocks(statement: Statement) -> set[str]:
    """The variables whose equation is like s' = 1."""
    if not statement.orders:
        sides = zip(statement.variables, statement.equations)
        return {name for name, side in sides if side.text.strip() in ("1", "1.0")}
    lines = ([undotted(token.text) for token in line.tokens()] for line in statement.equations)
    return {words[0][:-1] for words in lines if words[2:] in (["1", ""], ["1.0", ""])}


def _define(
    namespace: Namespace, orders: Sequence[tuple[str, int]], helpers: Sequence[tuple[str, Source]]
) -> None:
    """Name the derivatives that belong to the state, and the helpers."""
    for name, order in orders:
        for j in range(1, order):
            place = namespace.variables.index(state_name(name, j))
            namespace.define(name + "'" * j, namespace.x[place])
    for name, source in helpers:
        namespace.add_helper(name, source)
        if not source.arguments:
            namespace.define(name, parse_expression(source, namespace, timed=True))


def _name_waves(
    namespace: Namespace, names: Sequence[str], frequencies: Sequence[Fraction]
) -> None:
    waves = [namespace.apply(f, rational(w) * namespace.time) for w in frequencies for f in WAVES]
    for name, wave in zip(names, waves):
        namespace.define(name, wave)


def _right_sides(
    statement: Statement, namespace: Namespace
) -> tuple[Sequence[Source], list[Polynomial], Polynomial]:
    """Where each comes from, and what it is; then H - energy, if there is an energy."""
    n, level = len(statement.variables), namespace.ring.constant(0)
    if statement.orders:
        return *_solved(statement, namespace), level
    if not statement.hamiltonian:
        field: list[Polynomial] = []
        for source in statement.equations:
            field.append(parse_expression(source, namespace))
            _check_terms(field)
        return statement.equations, field, level
    H = parse_expression(statement.hamiltonian, namespace)
    with _reading(statement.hamiltonian):
        gradient = [namespace.derivative(H, i) for i in range(n)]
    if statement.energy:
        if multiples(namespace, [H], n):
            raise InputError(
                "The Hamiltonian depends on time, so it is not conserved. Leave out `energy`."
            )
        level = H - constant(statement.energy, namespace)
    return [statement.hamiltonian] * n, gradient[n // 2 :] + [-p for p in gradient[: n // 2]], level


def _solved(statement: Statement, namespace: Namespace) -> tuple[list[Source], list[Polynomial]]:
    """Solve each equation for its highest derivative, after those that it mentions."""
    highest = {name + "'" * order for name, order in statement.orders}
    pending = [
        (source, {resolve(undotted(t.text), highest) or "" for t in source.tokens()} - {""})
        for source in statement.equations
    ]
    solved: dict[str, tuple[Source, Polynomial]] = {}
    while pending:
        source, unknowns = min(pending, key=lambda line: len(line[1] - solved.keys()))
        pending.remove((source, unknowns))
        if len(left := sorted(unknowns - solved.keys())) != 1:
            message = (
                f"the primed names that are still unknown are: {listing(left)}. "
                "Write one equation for each, solved for it"
            )
            raise source.error(message, 0, len(source.text))
        namespace.define(name := left[0], namespace.unknown)
        ((p, _),) = parse_constraint(source, namespace)
        factor = p.derivative(namespace.first - 1)
        inner = [namespace.terms[j].argument for j in namespace.used([p])]
        with _reading(source):
            if not factor or any(namespace.holds(q, namespace.unknown) for q in [factor, *inner]):
                raise limits.LimitError(f"{name} does not enter linearly. Solve for it")
            rest = factor * namespace.unknown - p
            value = namespace.arithmetic.product(rest, namespace.reciprocal(factor))
        namespace.define(name, value)
        solved[name] = source, value
        _check_terms([f for _, f in solved.values()])
    sources, field = [], list[Polynomial]()
    for name, order in statement.orders:
        source, value = solved[name + "'" * order]
        sources += [source] * order
        field += [*namespace.x[len(field) + 1 : len(field) + order], value]
    return sources, field


def _check_sizes(statement: Statement) -> None:
    if not statement.variables:
        raise InputError('The system has no equations. Give at least one, such as {"x": "-x"}.')
    limits.check_count("variables", len(statement.variables), limits.MAX_VARIABLES)
    limits.check_count("parameters", len(statement.parameters), limits.MAX_PARAMETERS)
    limits.check_count("constraints", len(statement.domain), limits.MAX_CONSTRAINTS)
    texts = [*statement.equations, *statement.parameters.values(), *statement.domain]
    limits.check_count("characters", sum(len(s.text) for s in texts), limits.MAX_LENGTH)


def _check_terms(polynomials: Sequence[Polynomial]) -> None:
    limits.check_count("or more terms when expanded", sum(map(len, polynomials)), limits.MAX_TERMS)


def _check_lift(lift: Coordinates, polynomials: Sequence[Polynomial], names: Sequence[str]) -> None:
    """The system must be fit to write out, in words that read back as the same."""
    if lift.is_polynomial:
        return
    length = lift.written_length(polynomials)
    limits.check_count("or so characters when written out", length, 20 * limits.MAX_LENGTH)
    words = {"sqrt" if t.root == 2 else t.function for t in lift.terms} - {"power"}
    if clash := sorted((words | {*(WAVES if lift.circles else ())}) & {*names}):
        raise InputError(f"{clash[0]} is both a function and one of your names. Rename yours.")


def _parameter_values(
    sources: Mapping[str, Source], variables: Sequence[str]
) -> tuple[dict[str, Fraction], dict[Rounded, None]]:
    """The parameters, and the irrational constants in them."""
    values = dict.fromkeys(sources, Fraction(0))
    namespace = Namespace(variables, values)
    for name in in_order(sources, variables, "Parameters"):
        values[name] = sum(map(fraction, constant(sources[name], namespace).coeffs()), Fraction(0))
    return values, namespace.rounded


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
