"""What the names in an expression stand for, and the functions of them that have been met."""

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction

from flint import fmpq

from lyapcore.algebra.polynomials import Polynomial, fraction, rational, ring
from lyapcore.checker.terms import HIGHEST_ROOT, Rounded, Term
from lyapcore.parsing import limits
from lyapcore.parsing.functions import PARITY, TURN, exact_value, nearby_value, slope
from lyapcore.parsing.limits import LimitError
from lyapcore.parsing.notation import undotted
from lyapcore.parsing.tokens import Source, resolve

TIME_ALONE = (
    "time t may appear only in sin(w*t + ...) and cos(w*t + ...). For any other dependence on "
    "time, make t a variable, with the equation t' = 1"
)
TIME_IN_A_MAP = (
    "a map cannot depend on time. For periodic forcing, add a variable for its phase, as in "
    "phi[n+1] = phi[n] + 0.5, and use sin(phi). That adds an exponent of 0"
)
_MOST_TO_FACTOR = 200


class Namespace:
    """Expressions are read into a roomy ring: the variables, time, an unknown, then terms.

    Each function of the state or of time gets a place there when it is first met. Which variables
    are angles, and which frequencies share a circle, is known only once all has been read.
    """

    def __init__(
        self,
        variables: Sequence[str],
        parameters: Mapping[str, Fraction],
        *,
        discrete: bool = False,
        clocks: Collection[str] = (),
    ) -> None:
        """`clocks` are the variables of a flow that grow at the rate 1, as time does."""
        self.discrete, self.clocks = discrete, clocks
        self.variables, self.parameters = tuple(variables), parameters
        self.names = dict.fromkeys([*variables, *parameters])
        self.arithmetic = limits.Arithmetic()
        self.first = len(variables) + 2
        self.ring = ring(self.first + limits.MAX_FUNCTIONS)
        self.x = self.ring.gens()
        self.time, self.unknown = self.x[self.first - 2 : self.first]
        self.terms: list[Term] = []
        self.rounded: dict[Rounded, None] = {}
        self.helpers: dict[str, set[str]] = {}
        """For each, the names on which it depends at any depth."""
        self.functions: dict[str, Source] = {}
        self.outermost, self.shadowed = self, set[str]()
        self._defined: dict[str, Polynomial] = {}

    def define(self, name: str, value: Polynomial) -> None:
        self.names[name], self._defined[name] = None, value

    def add_helper(self, name: str, source: Source) -> None:
        """One with arguments is kept as text, and read afresh at each call."""
        words = {self.known(word) or word for word in source.mentions(self.names)}
        self.helpers[name] = words.union(*(self.helpers.get(word, ()) for word in words))
        if source.arguments:
            self.names[name], self.functions[name] = None, source

    def inside(self, values: Mapping[str, Polynomial], constants: Collection[str]) -> "Namespace":
        """The namespace of a function's text, with these values for its arguments.

        It shares the terms and the budget of work. `shadowed` holds the system's names, and time,
        where they now stand for something else.
        """
        outer, inner = self.outermost, copy.copy(self.outermost)
        inner.names = outer.names | dict.fromkeys(values)
        inner._defined = {**outer._defined, **values}
        inner.helpers = {name: h for name, h in outer.helpers.items() if name not in values}
        inner.functions = {name: f for name, f in outer.functions.items() if name not in values}
        kept = {name: p for name, p in outer.parameters.items() if name not in values}
        inner.parameters = kept | {n: fraction(sum(values[n].coeffs(), fmpq(0))) for n in constants}
        before = {name: outer.value(name) for name in values}
        if "t" in values and before["t"] is None:
            before["t"] = self.time
        changed = (name for name, old in before.items() if old is not None and old != values[name])
        inner.shadowed = self.shadowed | {outer.known(name) or name for name in changed}
        return inner

    def known(self, name: str) -> str:
        return resolve(name, self.names) or resolve(undotted(name), self.names) or ""

    def kind(self, name: str) -> str | None:
        """Of a known name: "parameter", "helper" or "variable", as which a derivative counts."""
        if (known := self.known(name)) in self.parameters:
            return "parameter"
        return "helper" if known in self.helpers else "variable" if known else None

    def value(self, name: str) -> Polynomial | None:
        if not (known := self.known(name)) or known in self._defined or known in self.functions:
            return self._defined.get(known)
        if known in self.parameters:
            return self.ring.constant(rational(self.parameters[known]))
        return self.x[self.variables.index(known)]

    def holds(self, p: Polynomial, variable: Polynomial) -> bool:
        """Whether `p` has that variable of the ring, outside any term."""
        return bool(p.degrees()[variable.monoms()[0].index(1)] > 0)

    def place(self, term: Term) -> Polynomial:
        """The variable of the ring that stands for a term."""
        if term not in self.terms:
            if len(self.terms) == limits.MAX_FUNCTIONS:
                raise LimitError(
                    f"the limit of {limits.MAX_FUNCTIONS} distinct functions is passed. Use fewer"
                )
            self.terms.append(term)
        return self.x[self.first + self.terms.index(term)]

    def used(self, polynomials: Iterable[Polynomial]) -> list[int]:
        """The terms on which these depend, at any depth. One of zero amplitude does not count."""
        found, pending = set[int](), list(polynomials)
        for p in pending:
            new = {j for j, e in enumerate(p.degrees()[self.first :]) if e > 0} - found
            found |= new
            pending += [self.terms[j].argument for j in new]
        return sorted(found)

    def constant(self, function: str, a: fmpq, exponent: fmpq) -> Polynomial:
        """Pi, or a function of a rational: exactly if that can be, and otherwise with a note."""
        if (value := exact_value(function, a, exponent)) is None:
            self.arithmetic.spend(1000)
            value = nearby_value(function, a, exponent)
            self.rounded[Rounded(function, a, exponent, value)] = None
        return self.arithmetic.checked(self.ring.constant(value))

    def apply(self, function: str, a: Polynomial, exponent: fmpq | int = 1) -> Polynomial:
        """One of the checker's functions, at `a`."""
        exponent, rate = fmpq(exponent), a.derivative(self.first - 2)
        if rate and not (function in ("sin", "cos") and rate.is_constant()):
            raise LimitError(TIME_ALONE)
        if function == "power" and exponent == -1:
            return self.reciprocal(a)
        if function in ("sin", "cos"):
            a = a - sum(c * y for y, c in self.floors(a) if (c / TURN).q == 1)
        leading = a.leading_coefficient() if a else fmpq(0)
        if a.is_constant():
            if function in ("log", "power") and (leading < 0 or (not a and function == "log")):
                raise LimitError("a root or logarithm of this number is not real. Change it")
            return self.constant(function, leading, exponent)
        if function == "sign":
            a = self.arithmetic.checked(a / abs(leading))
        if leading < 0 and function in PARITY:
            return PARITY[function] * self.place(Term(function, -a))
        return self.place(Term(function, a, exponent))

    def cornered(self, function: str, a: Polynomial, others: Sequence[Polynomial]) -> Polynomial:
        """abs, min, max, heaviside or mod, as a formula in signs or floors."""
        if function == "abs":
            return self.arithmetic.product(a, self.apply("sign", a))
        if function == "heaviside":
            if a.is_zero():
                raise LimitError("the value of a step at 0 is a matter of convention. Write it out")
            return (1 + self.apply("sign", a)) / 2
        if function == "mod":
            if not (others[0].is_constant() and others[0].leading_coefficient() > 0):
                raise LimitError("the modulus must be a positive constant. Change it")
            whole = self.apply("floor", self.arithmetic.product(a, self.reciprocal(others[0])))
            return self.arithmetic.sum([a, -others[0] * whole])
        for b in others:
            gap = self.cornered("abs", a - b, ())
            a = self.arithmetic.sum([a / 2, b / 2, gap / (2 if function == "max" else -2)])
        return a

    def floors(self, p: Polynomial) -> list[tuple[Polynomial, fmpq]]:
        """Each floor that is a summand of `p`, with its coefficient."""
        places = (
            y for y, term in zip(self.x[self.first :], self.terms) if term.function == "floor"
        )
        return [(y, c) for y in places if (c := p[y.monoms()[0]])]

    def reciprocal(self, a: Polynomial) -> Polynomial:
        """1/a. All powers and multiples of one denominator share a term."""
        if not a:
            raise LimitError("there is a division by zero. Change the divisor's value")
        if self.holds(a, self.time):
            raise LimitError(TIME_ALONE)
        result, factors = self.ring.constant(1 / a.leading_coefficient()), [(a, 1)]
        if len(a) <= _MOST_TO_FACTOR:
            self.arithmetic.spend(50 * len(a) * int(a.total_degree()))
            factors = a.factor_squarefree()[1]
        for factor, times in factors:
            monic = self.arithmetic.checked(factor / factor.leading_coefficient())
            inverse = self.place(Term("power", monic, fmpq(-1)))
            result = self.arithmetic.product(result, inverse ** int(times))
        return result

    def power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        if not exponent.is_constant():
            return self.apply("exp", self.arithmetic.product(exponent, self.apply("log", base)))
        e = exponent.leading_coefficient() if exponent else fmpq(0)
        whole = int(e.floor())
        part, times = (fmpq(1, e.q), int(e.p % e.q)) if e.q <= HIGHEST_ROOT else (e - whole, 1)
        if base.is_constant():
            part, times = e - whole, 1
        result = self.arithmetic.power(self.reciprocal(base) if whole < 0 else base, abs(whole))
        if e == whole:
            return result
        return self.arithmetic.product(result, self.apply("power", base, part) ** times)

    def derivative(self, p: Polynomial, i: int) -> Polynomial:
        """By variable i, through the terms too."""
        product, changes = self.arithmetic.product, {i: self.x[0] ** 0}

        def change(q: Polynomial) -> Polynomial:
            return self.arithmetic.sum([product(q.derivative(k), d) for k, d in changes.items()])

        for j in self.used([p]):
            if inner := change(self.terms[j].argument):
                changes[self.first + j] = product(slope(self.terms[j], self.place), inner)
        return change(p) if len(changes) > 1 else p.derivative(i)
