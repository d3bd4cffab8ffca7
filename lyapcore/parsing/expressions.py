"""Reading typed mathematics straight into exact polynomials. Nothing is evaluated as code.

constraint = sum relation sum {relation sum}
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed | power}
signed     = {"+" | "-"} power
power      = atom ["^" {"+" | "-"} atom | superscript]
atom       = number | name | function "(" sum ")" | "(" sum ")"
"""

from collections.abc import Iterator
from contextlib import contextmanager

from flint import fmpq

from lyapcore.algebra.polynomials import Polynomial, fraction
from lyapcore.errors import InputError
from lyapcore.parsing.limits import MAX_BITS, MAX_NESTING, LimitError
from lyapcore.parsing.namespace import Namespace
from lyapcore.parsing.tokens import Source, Token, decimal_value, listing, suggestion

IRRATIONAL = (
    "Coefficients must be rational: write the decimal or fraction that you mean, such as 1.4142 "
    "or 22/7, or rescale the variables or time so that the constant drops out"
)
NOT_POLYNOMIAL = (
    "Only polynomials can be used, with sin(w*t) and cos(w*t) for forcing; other terms can often "
    "be made polynomial by giving them variables of their own"
)
_RELATIONS = ("<=", ">=", "==")
_OTHER_FUNCTIONS = {
    "abs", "acos", "arccos", "arcsin", "arctan", "asin", "atan", "cosh", "cot", "exp", "ln", "log",
    "max", "min", "sign", "sgn", "sinh", "tan", "tanh",
}  # fmt: skip


def parse_expression(source: Source, namespace: Namespace) -> Polynomial:
    parser = _Parser(source, namespace)
    value = parser.sum()
    parser.finish()
    return value


def parse_constraint(source: Source, namespace: Namespace) -> list[tuple[Polynomial, bool]]:
    """Each link of a chain of relations as (p, is_equality), meaning p = 0 or p >= 0."""
    parser = _Parser(source, namespace)
    left, links = parser.sum(), []
    while relation := parser.take(*_RELATIONS):
        right = parser.sum()
        with parser.pointing(relation):
            difference = namespace.arithmetic.sum([left, -right])
        links.append((-difference if relation.kind == "<=" else difference, relation.kind == "=="))
        left = right
    parser.finish()
    if not links:
        raise parser.error("there is no relation. Add <=, >= or ==, as in x^2 <= 4", parser.next)
    return links


class _Parser:
    def __init__(self, source: Source, namespace: Namespace) -> None:
        self.source, self.namespace, self.arithmetic = source, namespace, namespace.arithmetic
        self.tokens = source.tokens()
        self.place = 0
        self.depth = 0
        self.in_angle = False

    @property
    def next(self) -> Token:
        return self.tokens[self.place]

    @property
    def last(self) -> Token:
        return self.tokens[self.place - 1]

    def take(self, *kinds: str) -> Token | None:
        if self.next.kind not in kinds:
            return None
        self.place += 1
        return self.last

    def error(self, message: str, first: Token) -> InputError:
        """An error that points at all that was read from `first` on."""
        return self.source.error(message, first.start, max(first.end, self.last.end))

    def quote(self, first: Token) -> str:
        text = " ".join(self.source.text[first.start : self.last.end].split())
        return text if len(text) <= 40 else f"{text[:37]}..."

    @contextmanager
    def pointing(self, first: Token) -> Iterator[None]:
        try:
            yield
        except LimitError as error:
            raise self.error(str(error), first) from None

    def finish(self) -> None:
        if self.next.kind == ")":
            raise self.error("this bracket was never opened. Remove it, or add a (", self.next)
        if self.next.kind in _RELATIONS:
            raise self.error(
                f"{self.next.text} does not belong. Give one expression, such as the right-hand "
                "side alone",
                self.next,
            )
        if self.next.kind != "end":
            raise self.error("an operator is missing. Add one, such as *", self.next)

    def sum(self) -> Polynomial:
        first, summands = self.next, [self.product()]
        while self.next.kind in ("+", "-"):
            summands.append(self.product())
        with self.pointing(first):
            return self.arithmetic.sum(summands)

    def product(self) -> Polynomial:
        first, value = self.next, self.sign() * self.power()
        while self.next.kind in ("*", "/", "name", "(", "number"):
            if self.next.kind == "number":
                raise self.error("an operator is missing. Add one, such as * or ^", self.next)
            operator, start = self.take("*", "/"), self.next
            factor = self.sign() * self.power()
            if operator and operator.kind == "/":
                factor = self.reciprocal(factor, start)
                if self.next.kind in ("name", "("):
                    raise self.error(
                        "it is unclear how far the division reaches: a/b c may mean (a/b)*c or "
                        "a/(b*c). Add * or brackets",
                        self.next,
                    )
            with self.pointing(first):
                value = self.arithmetic.product(value, factor)
        return value

    def sign(self) -> int:
        sign = 1
        while operator := self.take("+", "-"):
            sign *= -1 if operator.kind == "-" else 1
        return sign

    def reciprocal(self, divisor: Polynomial, first: Token) -> Polynomial:
        if not divisor.is_constant():
            raise self.error(
                f"dividing by {self.quote(first)} is not polynomial. {NOT_POLYNOMIAL}", first
            )
        if divisor.is_zero():
            raise self.error(f"{self.quote(first)} is a division by zero. Change its value", first)
        return self.namespace.ring.constant(1 / _constant(divisor))

    def power(self) -> Polynomial:
        first, base = self.next, self.atom()
        if self.take("^"):
            exponent = self.sign() * self.atom()
            self.check_reach_of_exponent()
        elif superscript := self.take("superscript"):
            exponent = self.number(superscript)
        else:
            return base
        if self.next.kind in ("^", "superscript"):
            raise self.error("a power of a power is ambiguous. Write (a^b)^c or a^(b^c)", self.next)
        if not exponent.is_constant():
            raise self.error(f"{self.quote(first)} is not polynomial. {NOT_POLYNOMIAL}", first)
        return self.raised(base, _constant(exponent), first)

    def check_reach_of_exponent(self) -> None:
        """x^2y can only be the polynomial x^2*y, but with a parameter n, x^2n may be x^(2*n)."""
        if self.last.text == "1" and self.next.kind == "/":
            raise self.error("it is unclear whether this is a root. Write ^(1/n)", self.next)
        touching = self.last.kind == "number" and self.last.end == self.next.start
        value = self.namespace.value(self.next.text) if touching else None
        if value is not None and value.is_constant():
            a, b = self.last.text, self.next.text
            raise self.error(
                f"it is unclear whether {b} is in the exponent. Write ^({a}*{b}) or ^{a}*{b}",
                self.next,
            )

    def raised(self, base: Polynomial, exponent: fmpq, first: Token) -> Polynomial:
        if not base.is_constant() and (exponent < 0 or exponent.q != 1):
            raise self.error(f"{self.quote(first)} is not polynomial. {NOT_POLYNOMIAL}", first)
        if exponent.q != 1:
            root = _root(_constant(base), int(exponent.q))
            if root is None:
                raise self.error(f"{self.quote(first)} is not rational. {IRRATIONAL}", first)
            base = self.namespace.ring.constant(root)
        if exponent < 0:
            base = self.reciprocal(base, first)
        with self.pointing(first):
            return self.arithmetic.power(base, abs(int(exponent.p)))

    def atom(self) -> Polynomial:
        if self.next.kind == "(":
            return self.bracket()
        if token := self.take("number"):
            self.check_scientific(token)
            return self.number(token)
        if token := self.take("name"):
            value = self.namespace.value(token.text)
            return self.undeclared(token) if value is None else value
        found = "the end" if self.next.kind == "end" else repr(self.next.text)
        raise self.error(f"a number, a name or a bracket must come before {found}", self.next)

    def bracket(self) -> Polynomial:
        opening = self.next
        self.take("(")
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(
                f"brackets are nested beyond the limit of {MAX_NESTING}. Expand some", opening
            )
        value = self.sum()
        if not self.take(")"):
            message = "this bracket is not closed. Add a )"
            raise self.source.error(message, opening.start, opening.end)
        self.depth -= 1
        return value

    def number(self, token: Token) -> Polynomial:
        with self.pointing(token):
            return self.arithmetic.checked(self.namespace.ring.constant(decimal_value(token.text)))

    def check_scientific(self, token: Token) -> None:
        """2e-3 is a number, unless the system has an e that makes it 2*e - 3 as well."""
        tail = token.text.lstrip("0123456789.")
        name = tail if tail.isalnum() else tail[:1]
        if name in self.namespace.names:
            head = token.text.removesuffix(tail)
            raise self.error(
                f"{token.text} is ambiguous, since {name} is also a name. "
                f"Write {head}*10^{tail[1:]} or {head}*{tail}",
                token,
            )

    def undeclared(self, token: Token) -> Polynomial:
        """The value of a name that is neither a variable nor a parameter."""
        name = token.text
        if name in ("sin", "cos", "sqrt"):
            if self.next.kind != "(":
                raise self.error(f"{name} needs its argument in brackets: {name}(...)", token)
            if name == "sqrt":
                return self.raised(self.bracket(), fmpq(1, 2), token)
            return self.wave(token)
        if name == "t" and self.in_angle:
            return self.namespace.time
        if name == "t":
            raise self.error(
                "time t may appear only in sin(w*t) and cos(w*t). Write x for x(t); for any other "
                'dependence on time, add the equation "t": 1',
                token,
            )
        if name in ("pi", "π"):
            advice = "; for cos(2*pi*t), measure time in radians" if self.in_angle else ""
            raise self.error(f"{name} is not rational. {IRRATIONAL}{advice}", token)
        if name in ("and", "or"):
            raise self.error(f"{name!r} cannot be used. List constraints that all hold", token)
        if name in _OTHER_FUNCTIONS and self.next.kind == "(":
            raise self.error(f"the function {name} is not polynomial. {NOT_POLYNOMIAL}", token)
        known = [*self.namespace.names, *(["t"] if self.in_angle else [])]
        raise self.error(
            f"the name {name!r} is unknown. {suggestion(name, known)}Give it a value as a "
            f"parameter, or an equation as a variable (known names: {listing(known)})",
            token,
        )

    def wave(self, function: Token) -> Polynomial:
        outer, self.in_angle = self.in_angle, True
        angle = self.bracket()
        self.in_angle = outer
        rate = angle.derivative(self.namespace.ring.nvars() - 1)
        phase, term = angle - rate * self.namespace.time, self.quote(function)
        if not (rate.is_constant() and phase.is_constant()):
            raise self.error(f"{term} is not polynomial. {NOT_POLYNOMIAL}", function)
        if rate.is_zero() and not phase.is_zero():
            raise self.error(f"{term} is not rational. {IRRATIONAL}", function)
        if not phase.is_zero():
            raise self.error(
                f"the phase in {term} makes the coefficients irrational. Shift time to remove it, "
                "or write a*cos(w*t) + b*sin(w*t) with the rational a and b that you mean",
                function,
            )
        with self.pointing(function):
            sine, cosine = self.namespace.wave(fraction(_constant(rate)))
        return sine if function.text == "sin" else cosine


def _constant(p: Polynomial) -> fmpq:
    return fmpq(0) if p.is_zero() else p.coeffs()[0]


def _root(value: fmpq, n: int) -> fmpq | None:
    """The n-th root of a number that is not negative, if it is rational."""
    if value < 0 or n > MAX_BITS:
        return None
    root = fmpq(value.p.root(n), value.q.root(n))
    return root if root**n == value else None
