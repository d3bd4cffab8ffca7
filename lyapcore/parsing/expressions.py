"""Reading typed mathematics straight into exact polynomials. Nothing is evaluated as code.

constraint = sum relation sum {relation sum}
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed | power}
signed     = {"+" | "-"} power
power      = atom ["^" {"+" | "-"} atom | superscript]
atom       = number | name ["(t)"] | function ["^" number] "(" sum ")" | "(" sum ")"
"""

from collections.abc import Iterator
from contextlib import contextmanager

from flint import fmpq

from lyapcore.algebra.polynomials import Polynomial
from lyapcore.errors import InputError
from lyapcore.parsing.functions import QUOTIENTS, SMOOTH, STAND_INS, UNSUPPORTED, bare
from lyapcore.parsing.limits import MAX_NESTING, LimitError
from lyapcore.parsing.namespace import TIME_ALONE, Namespace
from lyapcore.parsing.notation import undotted
from lyapcore.parsing.tokens import Source, Token, decimal_value, listing, suggestion

_RELATIONS = ("<=", ">=", "==")
_CLOSING = {"(": ")", "[": "]"}
_CONTEXT = 30


def parse_expression(source: Source, namespace: Namespace, *, timed: bool = False) -> Polynomial:
    """If `timed`, it may hold time itself, as the phase of a wave does."""
    parser = _Parser(source, namespace)
    parser.in_angle = timed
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
        self.tokens = source.tokens(namespace.names)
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

    def rewritten(self, *ways: dict[int, str]) -> str:
        """The text around the place, once for each way of putting in these characters."""
        text, found = self.source.text, []
        for way in ways:
            start, end = max(min(way) - _CONTEXT, 0), max(way) + _CONTEXT
            line = "".join(way.get(i, "") + text[i : i + 1] for i in range(start, end))
            line = " ".join(line.replace("* ", "*").split())[: 4 * _CONTEXT]
            found.append("..." * (start > 0) + line + "..." * (end < len(text)))
        return " or ".join(found)

    def end_of_atom(self) -> int:
        """Where the name, number or bracket that comes next ends."""
        depth = 0
        for token, following in zip(self.tokens[self.place :], self.tokens[self.place + 1 :]):
            depth += (token.kind in _CLOSING) - (token.kind in _CLOSING.values())
            calls = bare(token.text) in SMOOTH and following.kind in _CLOSING
            if (
                depth <= 0
                and not calls
                and following.kind not in ("^", "superscript")
                and token.kind != "^"
            ):
                return token.end
        return len(self.source.text)

    def refuse_stray(self) -> None:
        if self.next.kind in ("[", "]", ","):
            raise self.source.stray(self.next.start)

    @contextmanager
    def pointing(self, first: Token) -> Iterator[None]:
        try:
            yield
        except LimitError as error:
            raise self.error(str(error), first) from None

    def finish(self) -> None:
        self.refuse_stray()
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
                with self.pointing(start):
                    factor = self.namespace.reciprocal(factor)
                if self.next.kind in ("name", "("):
                    gap = {self.last.end: "*"}
                    ways = self.rewritten(gap, gap | {start.start: "(", self.end_of_atom(): ")"})
                    message = f"it is unclear how far the division reaches. Write {ways}"
                    raise self.error(message, self.next)
            with self.pointing(first):
                value = self.arithmetic.product(value, factor)
        return value

    def sign(self) -> int:
        sign = 1
        while operator := self.take("+", "-"):
            sign *= -1 if operator.kind == "-" else 1
        return sign

    def power(self) -> Polynomial:
        first = self.next
        euler = first.text == "e" and self.tokens[self.place + 1].kind == "^"
        euler = euler and "e" not in self.namespace.names and bool(self.take("name"))
        base = self.namespace.ring.constant(0) if euler else self.atom()
        if self.take("^"):
            start, exponent = self.next, self.sign() * self.atom()
            self.check_reach_of_exponent(start, base)
        elif superscript := self.take("superscript"):
            start, exponent = superscript, self.number(superscript)
        else:
            return base
        if self.next.kind in ("^", "superscript"):
            ways = self.rewritten(
                {first.start: "(", self.last.end: ")"}, {start.start: "(", self.end_of_atom(): ")"}
            )
            raise self.error(f"a power of a power is ambiguous. Write {ways}", self.next)
        with self.pointing(first):
            if euler:
                return self.namespace.apply("exp", exponent)
            return self.namespace.power(base, exponent)

    def check_reach_of_exponent(self, start: Token, base: Polynomial) -> None:
        """x^2y can only be x^2*y; but x^2n with a parameter n, or e^2x, may be a higher power."""
        here, following = self.last.end, self.tokens[min(self.place + 1, len(self.tokens) - 1)]
        if self.last.text == "1" and self.next.kind == "/":
            ways = self.rewritten({start.start: "(", following.end: ")"})
            raise self.error(
                f"it is unclear whether this is a root. If so, write {ways}", self.next
            )
        touching = self.last.kind == "number" and here == self.next.start
        value = self.namespace.value(self.next.text) if touching else None
        if value is not None and (value.is_constant() or not base):
            ways = self.rewritten({here: "*"}, {start.start: "(", here: "*", self.next.end: ")"})
            message = f"it is unclear whether {self.next.text} is in the exponent. Write {ways}"
            raise self.error(message, self.next)

    def atom(self) -> Polynomial:
        if self.next.kind == "(":
            return self.bracket()
        if token := self.take("number"):
            self.check_scientific(token)
            return self.number(token)
        if token := self.take("name"):
            values = map(self.namespace.value, (token.text, undotted(token.text)))
            if (value := next((v for v in values if v is not None), None)) is None:
                return self.undeclared(token)
            if not self.in_angle and self.namespace.holds(value, self.namespace.time):
                raise self.error(TIME_ALONE, token)
            if not value.is_constant() and "t" not in self.namespace.names:
                self.skip_time(token)
            return value
        self.refuse_stray()
        found = "the end" if self.next.kind == "end" else repr(self.next.text)
        raise self.error(f"a number, a name or a bracket must come before {found}", self.next)

    def skip_time(self, variable: Token) -> None:
        """x(t) is x."""
        texts = [token.text for token in self.tokens[self.place : self.place + 3]]
        if texts[1:2] == ["t"] and texts[0] in _CLOSING:
            if texts[2] != _CLOSING[texts[0]]:
                end = self.end_of_atom()
                message = (
                    f"{self.source.text[variable.start : end]:.40} is a delay, which no finite set "
                    f"of variables can hold. A smooth stand-in for a short delay d is a new "
                    f"variable u, with u' = ({variable.text} - u)/d"
                )
                raise self.source.error(message, variable.start, end)
            self.place += 3

    def bracket(self) -> Polynomial:
        opening = self.next
        self.take(*_CLOSING)
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(
                f"brackets are nested beyond the limit of {MAX_NESTING}. Expand some", opening
            )
        value = self.sum()
        if not self.take(_CLOSING[opening.kind]):
            self.refuse_stray()
            message = f"this bracket is not closed. Add a {_CLOSING[opening.kind]}"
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
        if bare(name) in SMOOTH:
            return self.call(token)
        if name == "t" and self.in_angle:
            return self.namespace.time
        if name == "t":
            raise self.error(TIME_ALONE, token)
        if bare(name) in ("pi", "π"):
            return self.namespace.constant("pi", fmpq(0), fmpq(1))
        if bare(name) == "e" and "." in name:
            return self.namespace.constant("exp", fmpq(1), fmpq(1))
        if name in ("and", "or"):
            raise self.error(f"{name!r} cannot be used. List constraints that all hold", token)
        if bare(name) in (*STAND_INS, *UNSUPPORTED) and self.next.kind in _CLOSING:
            raise self.refusal(token)
        if name.endswith("'"):
            message = (
                f"the derivative {name} cannot stand here. Put its right-hand side in its place"
            )
            raise self.error(message, token)
        known = [*self.namespace.names, *(["t"] if self.in_angle else [])]
        raise self.error(
            f"the name {name!r} is unknown. {suggestion(name, known)}Give it a value as a "
            f"parameter, or an equation as a variable (known names: {listing(known)})",
            token,
        )

    def call(self, function: Token) -> Polynomial:
        name, space, times = bare(function.text), self.namespace, 1
        if self.next.text in ("^", "**") and self.tokens[self.place + 1].text.isdigit():
            self.place += 1
        if self.last.kind == "^" or (self.next.kind == "superscript" and self.next.text.isdigit()):
            self.place += 1
            times = int(self.number(self.last).leading_coefficient())  # As in sin^2(x).
        if self.next.kind not in _CLOSING:
            way = self.rewritten({self.next.start: "(", self.end_of_atom(): ")"}).replace(" (", "(")
            raise self.error(f"{name} needs its argument in brackets, as in {way}", function)
        outer, self.in_angle = self.in_angle, True
        a = self.bracket()
        self.in_angle = outer
        with self.pointing(function):
            if name == "sqrt":
                value = space.apply("power", a, fmpq(1, 2))
            elif name in QUOTIENTS:
                above, below = (space.apply(f, a) if f else a**0 for f in QUOTIENTS[name])
                value = self.arithmetic.product(above, space.reciprocal(below))
            else:
                value = space.apply("log" if name == "ln" else name, a)
            return self.arithmetic.power(value, times)

    def refusal(self, function: Token) -> InputError:
        """The error for a function that is known, but cannot be used."""
        name, end = bare(function.text), self.end_of_atom()
        argument = self.source.text[self.next.end : end - 1].split(",")[0][:40]
        term = f"{function.text.rpartition('.')[2]}{self.source.text[self.next.start : end]:.50}"
        if name in UNSUPPORTED:
            message = f"{term} cannot be used. The functions are {', '.join(SMOOTH)}"
        else:
            message = f"{term} is not smooth, and the proofs need a derivative everywhere"
            if stand_in := STAND_INS[name].format(a=argument):
                message += f". A smooth stand-in, which makes it another system, is {stand_in}"
        return self.source.error(message, function.start, end)
