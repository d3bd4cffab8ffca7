"""Reading typed mathematics straight into exact polynomials. Nothing is evaluated as code.

constraint = sum relation sum {relation sum}
sum        = product {("+" | "-") product} ["mod" product]
product    = signed {("*" | "/") signed | power} ["%" product]
signed     = {"+" | "-"} power
power      = atom ["^" {"+" | "-"} atom]
atom       = number | name ["(t)"] | "(" sum ")" | "|" sum "|"
           | (function ["^" number] | helper) "(" sum {"," sum} ")"

What this grammar allows but a person could mean in two ways is refused: see `ambiguity`.
"""

import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from flint import fmpq

from lyapcore.algebra.polynomials import Polynomial
from lyapcore.parsing.ambiguity import CarefulReader
from lyapcore.parsing.functions import ALIASES, CORNERED, KNOWN, QUOTIENTS, SMOOTH, USABLE, bare
from lyapcore.parsing.limits import MAX_NESTING, LimitError
from lyapcore.parsing.namespace import TIME_ALONE, TIME_IN_A_MAP, Namespace
from lyapcore.parsing.reader import CLOSING
from lyapcore.parsing.tokens import Source, Token, decimal_value, is_lowered, listing, suggestion

_RELATIONS = ("<=", ">=", "==")
_SEVERAL = {"min": range(2, 100), "max": range(2, 100), "mod": [2], "heaviside": [1, 2]}
"""How many arguments these functions take. All others take one."""
_CALL_COST = 200
"""Steps for each call of a helper, so that helpers which call helpers soon meet the limit."""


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


class _Parser(CarefulReader):
    def __init__(self, source: Source, namespace: Namespace) -> None:
        super().__init__(source, namespace.names, namespace.functions)
        self.namespace, self.arithmetic = namespace, namespace.arithmetic
        self.depth = 0
        self.in_angle = False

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
            value = self.arithmetic.sum(summands)
        return self.remainder(value) if self.take("mod") else value

    def remainder(self, a: Polynomial) -> Polynomial:
        """Python makes (x % 2)*pi of x % 2*pi, and a reader would not."""
        operator, first = self.last, self.place
        if operator.text == "%" and (a.is_constant() or self.next.kind in ("+", "-")):
            message = "% may begin a comment. Write # for a comment, or mod(a, b) for a remainder"
            raise self.error(message, operator)
        modulus = self.modulus(self.product)
        if operator.kind == "%" and self.after_factors(first) < self.place:
            doubt = "it is unclear how far the modulus reaches"
            raise self.unclear(doubt, operator, self.bracketed(first, self.place))
        with self.pointing(operator):
            return self.namespace.cornered("mod", a, [modulus])

    def modulus(self, read: Callable[[], Polynomial]) -> Polynomial:
        """Here pi is not noted as rounded, since mod 2pi only says that 2pi is a whole turn."""
        notes = self.namespace.rounded
        before, value = {*notes}, read()
        for note in [note for note in notes if note.function == "pi" and note not in before]:
            del notes[note]
        return value

    def product(self) -> Polynomial:
        first, value = self.next, self.sign() * self.power()
        while self.next.kind in ("*", "/", "name", "(", "number"):
            if self.next.kind == "number":
                raise self.error("an operator is missing. Add one, such as * or ^", self.next)
            operator, start = self.take("*", "/"), self.place
            if not operator and self.is_time(start):
                alone = self.replaced(start, start + 3, " ")
                raise self.unclear(
                    "(t) may be a factor or the time", self.next, self.joined("*"), alone
                )
            factor = self.sign() * self.power()
            if operator and operator.kind == "/":
                with self.pointing(self.at(start)):
                    factor = self.namespace.reciprocal(factor)
                self.check_divisor(start)
            with self.pointing(first):
                value = self.arithmetic.product(value, factor)
        return self.remainder(value) if self.take("%") else value

    def sign(self) -> int:
        sign = 1
        while operator := self.take("+", "-"):
            sign *= -1 if operator.kind == "-" else 1
        return sign

    def power(self) -> Polynomial:
        first = self.place
        euler = self.next.text == "e" and self.at(first + 1).kind == "^"
        euler = euler and not self.kind(self.next) and bool(self.take("name"))
        base = self.namespace.ring.constant(0) if euler else self.atom()
        named = self.last.kind == "name"
        if self.take("^"):
            start, exponent = self.place, self.sign() * self.atom()
            self.check_power(first, start)
            with self.pointing(self.at(first)):
                space = self.namespace
                base = space.apply("exp", exponent) if euler else space.power(base, exponent)
        if named and self.next.kind in CLOSING:
            self.check_call(first)
        return base

    def atom(self) -> Polynomial:
        if self.next.kind == "(":
            return self.bracket()
        if token := self.take("number"):
            self.check_number()
            return self.number(token)
        if token := self.take("name"):
            return self.named(token)
        self.refuse_stray()
        found = "the end" if self.next.kind == "end" else repr(self.next.text)
        raise self.error(f"a number, a name or a bracket must come before {found}", self.next)

    def named(self, token: Token) -> Polynomial:
        space, name = self.namespace, self.namespace.known(token.text)
        if hidden := sorted(space.shadowed & space.helpers.get(name, set())):
            message = (
                f"{name} depends on {hidden[0]}, which may be the argument or the system's own. "
                f"Make {hidden[0]} an argument of {name} too, or rename the argument"
            )
            raise self.error(message, token)
        if name in space.functions:
            value = self.helper_call(token, space.functions[name])
        elif (known := space.value(token.text)) is None:
            return self.undeclared(token)
        else:
            value = known
            self.check_operator()
            timely = space.kind("t") != "parameter" and "t" not in space.shadowed
            if timely and self.kind(token) != "parameter" and self.is_time(self.place):
                self.place += 3  # x(t) is x.
        if not self.in_angle and space.holds(value, space.time):
            raise self.error(TIME_ALONE, token)
        return value

    def helper_call(self, token: Token, definition: Source) -> Polynomial:
        outer, self.in_angle = self.in_angle, True
        names, given = definition.arguments, self.listed() if self.next.kind in CLOSING else []
        self.in_angle = outer
        if len(given) != len(names):
            call = f"{token.text}({', '.join(names)})"
            raise self.error(f"{token.text} needs its arguments, as in {call}", token)
        with self.pointing(token):
            self.arithmetic.spend(_CALL_COST + len(definition.text) + len(self.namespace.names))
        constants = [name for name, (_, constant) in zip(names, given) if constant]
        values = {name: value for name, (value, _) in zip(names, given)}
        body = _Parser(definition, self.namespace.inside(values, constants))
        body.depth, body.in_angle = self.depth + 1, True
        value = body.sum()
        body.finish()
        return value

    def bracket(self) -> Polynomial:
        return self.listed(commas=False)[0][0]

    def listed(self, *, commas: bool = True, mod: bool = False) -> list[tuple[Polynomial, bool]]:
        """Each expression in a pair of brackets, and whether it is written as a constant."""
        opening, found = self.next, list[tuple[Polynomial, bool]]()
        self.take(*CLOSING)
        self.depth += 1
        if self.depth > MAX_NESTING:
            message = f"brackets or calls are nested beyond the limit of {MAX_NESTING}. Expand some"
            raise self.error(message, opening)
        while not found or (commas and self.take(",")):
            first = self.place
            value = self.modulus(self.sum) if mod and found else self.sum()
            found.append((value, commas and self.is_constant(first, self.place)))
        if not self.take(CLOSING[opening.kind]):
            self.refuse_stray()
            message = f"this bracket is not closed. Add a {CLOSING[opening.kind]}"
            raise self.source.error(message, opening.start, opening.end)
        self.depth -= 1
        return found

    def number(self, token: Token) -> Polynomial:
        with self.pointing(token):
            return self.arithmetic.checked(self.namespace.ring.constant(decimal_value(token.text)))

    def undeclared(self, token: Token) -> Polynomial:
        """The value of a name that is neither a variable nor a parameter."""
        name, typed = token.text, self.text(self.place - 1, self.place)
        # Normalisation makes pi of pᵢ, and π of ϖ, but nobody writes the number so.
        own = any(is_lowered(c) or "PI SYMBOL" in unicodedata.name(c, "") for c in typed)
        word = "" if own else bare(name)
        if word in USABLE:
            self.check_word()
            return self.call(token)
        if name == "t" and self.namespace.discrete:
            raise self.error(TIME_IN_A_MAP, token)
        if name == "t" and self.in_angle:
            return self.namespace.time
        if name == "t":
            raise self.error(TIME_ALONE, token)
        if word in ("pi", "π"):
            self.check_word()
            return self.namespace.constant("pi", fmpq(0), fmpq(1))
        if word == "e" and "." in name:
            return self.namespace.constant("exp", fmpq(1), fmpq(1))
        if name in ("and", "or"):
            raise self.error(f"{name!r} cannot be used. List constraints that all hold", token)
        if word in KNOWN and self.next.kind in CLOSING:
            usable = ", ".join(SMOOTH + CORNERED)
            raise self.error(f"{typed} cannot be used. The functions are {usable}", token)
        if name.endswith("'"):
            message = (
                f"{name} cannot stand here. Put its right-hand side, in brackets, in its place"
            )
            raise self.error(message, token)
        names, time = self.namespace.names, ["t"] if self.in_angle else []
        before = [t.kind for t in self.tokens[: self.place - 1] if t.kind not in ("+", "-")]
        grouped = before[-1:] in (["/"], ["^"])
        guess = "" if own else suggestion(name, names, grouped=grouped, built_in=[*time, "π"])
        if not guess and self.next.kind == "(":
            guess = f"If it is a function, add a line such as {name:.100}(u) = tanh(u). "
        raise self.error(
            f"the name {typed!r:.100} is unknown. {guess}Give it a value as a "
            f"parameter, or an equation as a variable (known names: {listing([*names, *time])})",
            token,
        )

    def power_of_function(self, function: Token) -> int:
        """The 2 of sin^2(x)."""
        if not self.take("^"):
            return 1
        end = self.after_atom(self.place)
        digits = self.text(self.place, end).removeprefix("(").removesuffix(")")
        if not (digits.isascii() and digits.isdigit() and len(digits) < 3):
            name = function.text
            raise self.error(
                f"only a whole power may stand between {name} and its argument, and inverse "
                f"functions cannot be used. Put any other power last, as in {name}(x)^(-1)",
                function,
            )
        self.place = end
        return int(digits)

    def call(self, function: Token) -> Polynomial:
        name, space, times = bare(function.text), self.namespace, self.power_of_function(function)
        if self.next.kind not in CLOSING:
            doubt = f"{name} needs its argument in brackets"
            if self.next.kind not in ("name", "number", "+", "-"):
                raise self.error(f"{doubt}, as in {name}(x)", function)
            # A number alone is hardly the argument: sin 2x is sin(2x).
            ends = {end := self.after_factors(self.place)}
            while self.at(end).kind in ("*", "/"):
                end = self.after_factors(end + 1)
            ends.add(end)
            ends |= {self.after_power(self.place)} if self.next.kind == "name" else set()
            ways = [self.joined("") + self.bracketed(self.place, end) for end in sorted(ends)]
            raise self.unclear(doubt, function, *ways)
        outer, self.in_angle = self.in_angle, True
        name = ALIASES.get(name, name)
        a, *others = (value for value, _ in self.listed(mod=name == "mod"))
        self.in_angle = outer
        if len(others) + 1 not in _SEVERAL.get(name, [1]):
            count, use = ("two arguments", "x, 1") if name in _SEVERAL else ("one argument", "x")
            raise self.error(f"{name} needs {count}, as in {name}({use})", function)
        with self.pointing(function):
            if name in ("abs", "min", "max", "heaviside", "mod"):
                value = space.cornered(name, a, others)
            elif name == "sqrt":
                value = space.apply("power", a, fmpq(1, 2))
            elif name in QUOTIENTS:
                above, below = (space.apply(f, a) if f else a**0 for f in QUOTIENTS[name])
                value = self.arithmetic.product(above, space.reciprocal(below))
            else:
                value = space.apply(name, a)
            return self.arithmetic.power(value, times)
