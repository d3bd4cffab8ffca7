"""Where typed mathematics has two readings, refuse it and show both.

Two things side by side are a product only if nothing else could be meant. The second might also be
the argument, the index or the time of the first, or a part of its exponent or of its divisor.
These checks look at what kind of thing each name is. They do not look at values, so that a text
which is read with one value of a parameter is read with every other. The one exception is an e
that the user has set to Euler's number.
"""

from collections.abc import Iterator

from lyapcore.parsing.functions import KNOWN, USABLE, bare
from lyapcore.parsing.namespace import Namespace
from lyapcore.parsing.reader import CLOSING, Reader
from lyapcore.parsing.tokens import INDICES, Token, factors

_TIMELESS = (*USABLE, "pi", "π")


class CarefulReader(Reader):
    """Each check concerns the next token, and what was read from token `first` up to it."""

    namespace: Namespace

    def kind(self, token: Token) -> str | None:
        """What a name is: "parameter", "variable", "helper", or None if it is not the user's."""
        return self.namespace.kind(token.text) if token.kind == "name" else None

    def is_constant(self, first: int, end: int) -> bool:
        space = self.namespace
        names = {token.text for token in self.tokens[first:end] if token.kind == "name"}
        names.update(*[space.helpers.get(space.known(name), ()) for name in names])
        return all(
            space.kind(name) != "variable" and (space.kind(name) or bare(name) in _TIMELESS)
            for name in names
        )

    def check_call(self, name: int) -> None:
        """A name, or a power of it, stands before a bracket: z(x - 1) is a product, g(x) is not."""
        token, end = self.at(name), self.after_atom(self.place)
        kind, inside = self.kind(token), self.tokens[self.place + 1 : end - 1]
        if not (kind and inside and self.at(end - 1).kind in CLOSING.values()):
            return
        written = f"{self.text(name, end):.40}"
        product, alone = self.joined("*"), [(self.last.end, self.at(end - 1).end, " ")]
        if kind != "parameter" and not self.is_time(self.place) and self._is_another_time(end):
            self._refuse_delay(name, end)
        if self.next.kind == "[":
            return
        if kind == "parameter" and bare(token.text) in KNOWN and len(token.text) > 1:
            function = self.replaced(name, name + 1, f"math.{bare(token.text)}")
            doubt = f"{token.text} is both a function and one of your names"
            raise self.unclear(doubt, token, product, function)
        if kind == "helper":
            doubt = (
                f"{written} may be a product or a call. For calls, define {token.text} with "
                f"arguments, as {token.text}(u) = ... As it stands, there are two readings"
            )
            raise self.unclear(doubt, self.next, product, alone)
        # Brackets around one name or number group nothing.
        signed = inside[0].kind in ("+", "-")
        if self.after_atom(self.place + 1) != end - 1 or inside[signed].kind == "(":
            return
        if inside[-1].kind == "number" and (kind == "variable" or not signed):
            doubt = f"{written} may be a product, an index or a time, but only products are read"
            raise self.unclear(f"{doubt}. Name components x1, x2, and so on", self.next, product)
        if not signed and not self.is_function(inside[0]):
            doubt = f"{written} may be a product, or {token.text} as a function"
            raise self.unclear(doubt, self.next, product, alone)

    def _is_another_time(self, end: int) -> bool:
        """Whether the next bracket is like those of x(t - 1), x(2t) and, in a map, x(n - 1)."""
        if any(token.text == "t" for token in self._outside_calls(self.place + 1, end)):
            return True
        clocks = [*INDICES] if self.namespace.discrete else self.namespace.clocks
        shifted = self.at(self.place + 2).kind in ("+", "-")
        counts = self.at(self.place + 1).text in clocks
        return counts and shifted and self.is_constant(self.place + 2, end)

    def _outside_calls(self, i: int, end: int) -> Iterator[Token]:
        while i < end:
            yield self.at(i)
            calls = self.at(i).kind == "name" and self.at(i + 1).kind in CLOSING
            i = self.after_atom(i + 1) if calls else i + 1

    def _refuse_delay(self, name: int, end: int) -> None:
        variable, written = self.at(name).text, f"{self.text(name, end):.40}"
        if self.namespace.discrete:
            message = f"{written} may be another iterate, which is written as in {variable}[n-1]"
        else:
            message = (
                f"{written} is a delay, which no finite set of variables can hold. A smooth "
                f"stand-in for a short delay d is a new variable u, with u' = ({variable} - u)/d"
            )
        timeless = all(token.text != "t" for token in self.tokens[self.place : end])
        if self.next.kind == "(" and (timeless or "t" in self.namespace.names):
            message += f". For a product, write {self.rewritten(self.joined('*'))}"
        raise self.source.error(message, self.at(name).start, self.at(end - 1).end)

    def check_divisor(self, first: int) -> None:
        """1/2x"""
        if self.next.kind in ("name", "("):
            times = self.joined("*")
            whole = times + self.bracketed(first, self.after_factors(self.place))
            raise self.unclear(
                "it is unclear how far the division reaches", self.next, times, whole
            )

    def check_power(self, first: int, exponent: int) -> None:
        """The exponent, which begins at that token, must plainly end here."""
        outside, operator = self.bracketed(first, self.place), self.next.kind
        if operator == "^":
            inside = self.bracketed(exponent, self.after_power(self.place + 1))
            raise self.unclear("a power of a power is ambiguous", self.next, outside, inside)
        if self.at(first).text == "e" and self.kind(self.at(first)):
            self._check_own_e(first, exponent)
        if self.at(exponent).kind == "(":
            return
        if operator in ("*", "/"):
            end = self.after_power(self.place + 1)
            inside = self.bracketed(exponent, end)
            if operator == "/" and self.last.text == "1":
                raise self.unclear(
                    "it is unclear whether this is a root", self.next, outside, inside
                )
            if self._is_rate(first, exponent, end):
                doubt = "it is unclear where the exponent ends"
                raise self.unclear(doubt, self.next, outside, inside)
        elif operator in ("name", "("):
            if self.at(first).kind == "name" and self.is_time(self.place):
                self.check_call(first)
            if self._may_go_on(first, exponent):
                times = self.joined("*")
                inside = times + self.bracketed(exponent, self.after_factors(self.place))
                factor = f"{self.text(self.place, self.after_atom(self.place)):.40}"
                doubt = f"it is unclear whether {factor} is in the exponent"
                plain = self.at(first).text != "e" or self.at(exponent).kind == "number"
                raise self.unclear(doubt, self.next, times if plain else outside + times, inside)
        if operator in CLOSING and self.last.kind == "name":
            self.check_call(self.place - 1)

    def _is_rate(self, first: int, exponent: int, end: int) -> bool:
        """e^-a*x and e^-x/2 seldom mean what precedence makes of them; e^x/(1 + e^x) does."""
        if self.at(first).text != "e" or self.kind(self.at(first)):
            return False
        if self.last.end < self.next.start or self.at(exponent).kind == "number":
            return False
        if self.next.kind == "*":
            return self.is_constant(exponent, self.place)
        return self.is_constant(exponent, self.place) or self.is_constant(self.place, end)

    def _may_go_on(self, first: int, exponent: int) -> bool:
        """x^2y, ω^2x and x^n(1 - x) are products. x^2a, e^2x, 2^a(x - 1) and e^-a x may not be."""
        base, fixed = self.at(first), self.is_constant(exponent, self.place)
        euler = base.text == "e" and not self.kind(base)
        if self.last.end < self.next.start:
            return fixed and (euler or (base.kind == "number" and self.last.kind == "name"))
        if euler or not fixed or self.is_constant(self.place, self.after_power(self.place)):
            return True
        if not self.is_constant(first, exponent):
            return False
        return base.kind == "number" or not self.at(exponent).text.isdigit()

    def _check_own_e(self, first: int, exponent: int) -> None:
        """The user has a name e, but e^x and e^-a look like exponentials all the same."""
        negative = "-" in (self.at(exponent).kind, self.at(exponent + 1).kind)
        named = any(token.kind == "name" for token in self.tokens[exponent : self.place])
        if self.is_constant(exponent, self.place) and not (negative and named):
            return
        if not 2.7 <= self.namespace.parameters.get("e", 0) <= 2.72:
            call = self.replaced(first, exponent, "exp") + self.bracketed(exponent, self.place)
            doubt = "e may be Euler's number or your own e"
            raise self.unclear(doubt, self.at(first), call, self.bracketed(first, first + 1))

    def check_number(self) -> None:
        """2e-3 is a number, unless the system has an e that makes it 2*e - 3 as well."""
        token, i = self.last, self.place - 1
        tail = token.text.lstrip("0123456789.")
        name = tail if tail.isalnum() else tail[:1]
        if name in self.namespace.names:
            head = token.text.removesuffix(tail)
            readings = (f"({head}*10^{tail[1:]})", f"{head}*{tail}")
            doubt = f"{token.text} is ambiguous, since {name} is also a name"
            raise self.unclear(doubt, token, *(self.replaced(i, i + 1, r) for r in readings))

    def check_word(self) -> None:
        """pi may be p*i, and Sin may be S*i*n. A longer word in lower case is taken as it is."""
        token, i = self.last, self.place - 1
        parts = factors(token.text, self.namespace.names)
        if len(parts) > 1 and (len(token.text) == 2 or not token.text.islower()):
            product = "*".join(parts) + "*" * (self.next.kind == "(")
            readings = (f"math.{bare(token.text)}", product)
            doubt = f"{token.text} may be a product of your names"
            raise self.unclear(doubt, token, *(self.replaced(i, i + 1, r) for r in readings))

    def check_operator(self) -> None:
        """d/dt x^2 and d/dt x y may be the derivative of more than x."""
        i = self.place - 1
        written = "".join(self.text(i, i + 1).split())
        if not written.startswith("d/dt"):
            return
        end = self.after_atom(i)
        if self.at(end).kind in (("^",) if "(" in written else ("^", "*", "/", "name", "(")):
            doubt = "it is unclear how far d/dt reaches, and it can act only on one variable"
            raise self.unclear(doubt, self.last, self.replaced(i, i + 1, self.last.text))
