"""Random systems, written in every notation, read back the same; altered, as meant or not at all.

A system is drawn as trees, which are evaluated here in floats without any help from the parser.
To add a notation, add a Style (how expressions are spelt) or a Layout (how they are laid out).
To add a habit of careless writers, add a Style to CARELESS.
"""

import math
import random
import re
from dataclasses import dataclass, field

import pytest

from lyapcore import ODE, InputError, Map

VARIABLES = ("x", "y", "theta")
PARAMETERS = {"a": 0.5, "beta": 1.25, "m": 3}
FUNCTIONS = ("sin", "cos", "tanh", "exp")
CORNERS = {"abs": lambda u, _: abs(u), "min": min, "max": max}
HELPER = "g"
"""It stands for an expression in x."""


def draw(rng, names, depth):
    """A name, a whole number, or an operation with its operands. Divisors are positive."""
    if depth == 0:
        return rng.choice([*names, *names, "a", "beta", rng.randint(2, 4)])
    u, v = draw(rng, names, depth - 1), draw(rng, names, rng.randrange(depth))
    x, c = rng.choice(names), rng.choice(["a", "beta", 2])
    w = rng.choice([name for name in names if name != HELPER])
    return rng.choice(
        [
            ("+", u, v),
            ("-", u, v),
            ("*", u, v),
            ("*", x, ("-", v, w)),
            ("*", ("/", u, c), w),
            ("/", u, rng.choice([c, ("*", c, w), ("+", c, ("^", w, 2))])),
            ("*", ("^", x, rng.choice([2, "m"])), v),
            ("^", w, rng.choice([("*", 2, "m"), ("+", "m", 1), ("neg", 2)])),
            (rng.choice(FUNCTIONS), rng.choice([w, ("*", c, w), ("-", w, c)])),
            rng.choice([("abs", ("-", x, c)), ("abs", w), ("min", w, c), ("max", x, ("-", c, w))]),
            ("exp", ("neg", ("*", c, rng.choice([w, ("-", w, 1)])))),
            ("*", ("exp", ("neg", c)), rng.choice([w, ("-", w, 1)])),
        ]
    )


def value(tree, values):
    if not isinstance(tree, tuple):
        return values.get(tree, tree)
    operation, u, v = tree[0], value(tree[1], values), value(tree[-1], values)
    if operation in FUNCTIONS:
        return getattr(math, operation)(u)
    if operation in CORNERS:
        return CORNERS[operation](u, v)
    if operation in "/^":
        return u / v if operation == "/" else u**v
    return {"+": u + v, "-": u - v, "*": u * v, "neg": -u}[operation]


def operation(tree):
    return tree[0] if isinstance(tree, tuple) else ""


@dataclass
class Style:
    """Explicit operators, and brackets wherever precedence needs them."""

    times: str = "*"
    minus: str = "-"
    caret: str = "^"
    call: str = "{}({})"
    group: str = "({})"
    bars: str = ""
    spelling: dict = field(default_factory=dict)

    def write(self, tree, names):
        """`names` gives the layout's way to write a name, such as x[n]."""
        self.names = names
        return self.text(tree)

    def text(self, tree):
        if not isinstance(tree, tuple):
            return self.names.get(tree, "{}").format(self.spelling.get(tree, tree))
        kind, *parts = tree
        if kind in FUNCTIONS:
            return self.function(kind, *parts)
        if kind in CORNERS:
            return self.corner(kind, ", ".join(map(self.text, parts)))
        if kind == "neg":
            return self.minus + self.inside(parts[0], "+-")
        if kind in "+-":
            sign = self.minus if kind == "-" else "+"
            return f"{self.text(parts[0])} {sign} {self.inside(parts[1], '+-')}"
        return {"*": self.product, "/": self.quotient, "^": self.power}[kind](*parts)

    def inside(self, tree, looser="+-*/^"):
        needed = operation(tree) in (*looser, "neg")
        return self.group.format(self.text(tree)) if needed else self.text(tree)

    def function(self, name, u):
        return self.call.format(name, self.text(u))

    def corner(self, name, arguments):
        if name == "abs" and self.bars:
            return self.bars.format(arguments)
        return self.call.format(name, arguments)

    def product(self, u, v):
        return self.inside(u, "+-") + self.times + self.inside(v, "+-/")

    def quotient(self, u, v):
        return f"{self.inside(u, '+-')}/{self.inside(v, '+-*/')}"

    def power(self, u, v):
        return self.inside(u) + self.caret + self.inside(v)


class Textbook(Style):
    """Factors side by side, as far as the manual promises that this is read."""

    def product(self, u, v):
        left, right = self.inside(u, "+-/"), self.inside(v, "+-/")
        ends_in_helper = re.search(rf"\b{HELPER}(\^?\w)?$", left)
        if right[0].isdigit() or (ends_in_helper and not right[0].isalpha()):
            return left + self.times + right
        touching = isinstance(u, int) or (isinstance(u, str) and right[0] == "(")
        return left + " " * (not touching) + right


class Superscripts(Style):
    def power(self, u, v):
        exponent = self.text(v).replace(" ", "").replace(self.times, "")
        return self.inside(u) + exponent.translate(str.maketrans("1234m+-−", "¹²³⁴ᵐ⁺⁻⁻"))


class Mathematica(Textbook):
    def function(self, name, u):
        return f"{name.title()}[{self.text(u)}]"

    def corner(self, name, arguments):
        return f"{name.title()}[{arguments}]"


class Latex(Style):
    def function(self, name, u):
        if name == "exp":
            return f"e^{{{self.text(u)}}}"
        return f"\\{name}" + self.group.format(self.text(u))

    def product(self, u, v):
        left, right = self.inside(u, "+-"), self.inside(v, "+-")
        unclear = right[0].isdigit() or right.startswith((r"\left", r"\frac"))
        return left + r" \cdot " * (unclear and (u != "a" or right[0].isdigit())) + right

    def quotient(self, u, v):
        return rf"\frac{{{self.text(u)}}}{{{self.text(v)}}}"

    def power(self, u, v):
        return f"{self.inside(u)}^{{{self.text(v)}}}"


LATEX = Latex(
    call="\\{}({})",
    bars=r"\left|{}\right|",
    group=r"\left({}\right)",
    spelling={"theta": r"\theta ", "beta": r"\beta "},
)
GREEK = {"theta": "θ", "beta": "β"}
STYLES = {
    "plain": Style(),
    "python": Style(times=" * ", caret="**", call="np.{}({})"),
    "textbook": Textbook(),
    "unicode": Superscripts(times="·", minus="−", bars="|{}|", spelling=GREEK),
    "matlab": Style(times=".*", caret=".^"),
    "mathematica": Mathematica(),
}


class NoOperators(Style):
    """Leaves out every *, and every space that it can."""

    def product(self, u, v):
        left, right = self.inside(u, "+-"), self.inside(v, "+-/")
        return left + " " * (left[-1].isalnum() and right[0].isdigit()) + right


class NoBrackets(Textbook):
    """Writes 1/2x for 1/(2x), x^2m for x^(2m), sin 2x, and e^-a(x - 1) in both senses."""

    def product(self, u, v):
        left, right = self.inside(u, "+-"), self.inside(v, "+-/")
        if right[0].isdigit():
            return left + self.times + right
        return left + " " * (left[-1].isalpha() and right[0].isalpha()) + right

    def quotient(self, u, v):
        return f"{self.inside(u, '+-')}/{self.inside(v, '+-')}"

    def power(self, u, v):
        return f"{self.inside(u)}^{self.text(v) if operation(v) != '+' else self.inside(v)}"

    def function(self, name, u):
        argument = self.inside(u) if operation(u) == "-" else self.text(u)
        return f"e^{argument}" if name == "exp" else f"{name} {argument}"


class RaisedAndJoined(NoOperators, Superscripts):
    pass


CARELESS = {
    "no operators": NoOperators(bars="|{}|", spelling=GREEK),
    "no brackets": NoBrackets(bars="|{}|"),
    "superscripts": RaisedAndJoined(),
    "calls": Textbook(spelling={HELPER: f"{HELPER}(x)"}),
    "calls in code": Style(spelling={HELPER: f"{HELPER}(x)", "a": "a(x)"}),
    "square brackets": Textbook(group="[{}]"),
}


@dataclass
class Layout:
    """Lines of text. Each template has a place for a name."""

    kind: type
    left: str
    variable: str = "{}"
    equals: str = " = "
    separator: str = "\n"
    extra: tuple = ()

    def lines(self, system, style):
        names = dict.fromkeys(VARIABLES, self.variable)
        lefts = [self.left.format(style.spelling.get(x, x)) for x in VARIABLES] + [HELPER]
        return [(left, style.write(tree, names)) for left, tree in zip(lefts, system)]

    def build(self, system, style, folder):
        lines = [left + self.equals + right for left, right in self.lines(system, style)]
        return self.kind(self.separator.join([*lines, *self.extra]), PARAMETERS)


class Keys(Layout):
    """A mapping, which has no helpers."""

    def build(self, system, style, folder):
        def expanded(tree):
            if isinstance(tree, tuple):
                return tuple(map(expanded, tree))
            return system[-1] if tree == HELPER else tree

        return self.kind(dict(self.lines([*map(expanded, system[:-1])], style)), PARAMETERS)


class Called(Layout):
    """The helper has an argument, under another name."""

    def lines(self, system, style):
        names = dict.fromkeys(VARIABLES, self.variable)
        if HELPER not in style.spelling:
            names[HELPER] = f"{HELPER}({self.variable.format('x')})"
        lefts = [self.left.format(style.spelling.get(x, x)) for x in VARIABLES]
        lines = [(left, style.write(tree, names)) for left, tree in zip(lefts, system)]
        return [*lines, (f"{HELPER}(u)", style.write(system[-1], names | {"x": "u"}))]


class Toml(Layout):
    def build(self, system, style, folder):
        lines = ", ".join(f'"{left} = {right}"' for left, right in self.lines(system, style))
        values = "".join(f"{name} = {number}\n" for name, number in PARAMETERS.items())
        path, key = folder / "system.toml", "map" if self.kind is Map else "equations"
        path.write_text(f"{key} = [{lines}]\n[parameters]\n{values}", "utf-8")
        return self.kind.load(path)


class Xppaut(Called):
    """Its names are ASCII, and their case does not matter."""

    def build(self, system, style, folder):
        lines = [f"{left}={right.upper()}" for left, right in self.lines(system, STYLES["plain"])]
        values = ", ".join(f"{name}={number}" for name, number in PARAMETERS.items())
        path = folder / "system.ode"
        path.write_text("\n".join([f"par {values}", *lines, *self.extra, "done"]), "utf-8")
        return self.kind.load(path)


class Aligned(Layout):
    """It has its own style, unless a careless one is asked for."""

    def build(self, system, style, folder):
        lines = self.lines(system, LATEX if style in STYLES.values() else style)
        rows = " \\\\\n".join(f"{left} &= {right}," for left, right in lines)
        return self.kind(f"\\begin{{align}}\n{rows}\n\\end{{align}}", PARAMETERS)


LAYOUTS = {
    "primes": Layout(ODE, "{}'"),
    "leibniz": Layout(ODE, "d{}/dt", separator="; "),
    "operator": Layout(ODE, "d/dt {}", separator=", "),
    "dots": Layout(ODE, "{}\u0307"),
    "code": Layout(ODE, "d{}dt"),
    "functions of time": Layout(ODE, "{}'(t)", "{}(t)"),
    "with a clock": Layout(ODE, "{}'(t)", "{}(t)", extra=("t' = 1",)),
    "square time": Layout(ODE, "{}'[t]", "{}[t]", equals=" == "),
    "r": Layout(ODE, "d{}", equals=" <- "),
    "keys": Keys(ODE, "{}"),
    "arguments": Called(ODE, "{}'", separator=", "),
    "toml": Toml(ODE, "{}'"),
    "latex": Aligned(ODE, r"\dot{{{}}}"),
    "latex fractions": Aligned(ODE, r"\frac{{\mathrm{{d}}{}}}{{\mathrm{{d}}t}}", "{}(t)"),
    "map in latex": Aligned(Map, "{}_{{n+1}}", "{}_{{n}}"),
    "xppaut": Xppaut(ODE, "d{}/dt"),
    "map in xppaut": Xppaut(Map, "{}'", extra=("@ meth=discrete",)),
    "map with primes": Layout(Map, "{}'"),
    "map with indices": Layout(Map, "{}[n+1]", "{}[n]"),
    "map with subscripts": Layout(Map, "{}_{{k+1}}", "{}_k"),
    "map with arguments": Called(Map, "{}[n+1]", "{}[n]"),
    "map in matlab": Layout(Map, "{}(t+1)", "{}(t)", separator="; % a note\n"),
    "map in r": Layout(Map, "{}[i + 1]", "{}[i]", equals=" <- "),
    "map with keys": Keys(Map, "{}"),
    "map in toml": Toml(Map, "{}[t+1]", "{}[t]"),
}


def draw_system(rng, depth):
    """A right-hand side for each variable, and then the helper."""
    sides = [("-", draw(rng, [*VARIABLES, HELPER], depth), x) for x in VARIABLES]
    return [*sides, ("+", "x", draw(rng, ["x"], 1))]


def assert_same(read, system, rng):
    point = {x: rng.uniform(0.5, 1.5) for x in VARIABLES}
    values = point | PARAMETERS
    values[HELPER] = value(system[-1], values)
    names = [{"θ": "theta"}.get(x, x) for x in read.variables]
    assert names[:3] == [*VARIABLES]
    at = {x: point.get(name, 0.7) for x, name in zip(read.variables, names)}
    for side, tree in zip(read.equations.values(), system[:-1]):
        found = side.xreplace({symbol: at[symbol.name] for symbol in side.free_symbols})
        assert float(found) == pytest.approx(value(tree, values), rel=1e-9, abs=1e-9), system


@pytest.mark.slow
@pytest.mark.parametrize("name", LAYOUTS)
def test_random_systems_read_back_the_same(name, tmp_path):
    rng = random.Random(name)
    for style in [*STYLES.values()] * 2:
        system = draw_system(rng, 2)
        assert_same(LAYOUTS[name].build(system, style, tmp_path), system, rng)


@pytest.mark.slow
@pytest.mark.parametrize("habit", CARELESS)
def test_altered_texts_are_read_as_meant_or_refused(habit, tmp_path):
    rng, outcomes = random.Random(habit), set()
    for layout in [*LAYOUTS.values()] * 8:
        # One equation at a time, so that a refusal of one does not hide a misread of another.
        system = [draw_system(rng, rng.randint(1, 2))[0], "y", "theta", ("tanh", "x")]
        try:
            read = layout.build(system, CARELESS[habit], tmp_path)
        except InputError:
            outcomes.add("refused")
        else:
            assert_same(read, system, rng)
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


MODS = ["({}) % 1", "{} mod 1", "{} (mod 1)", "mod({}, 1)", "np.mod({}, 1)", "Mod[{}, 1]"]
MODS += ["({}) %% 1", r"{} \pmod{{1}}", r"{} \bmod 1"]


@pytest.mark.parametrize("form", MODS)
def test_mod_is_read_just_where_it_makes_no_jump(form):
    rng, outcomes = random.Random(form), set()
    for _ in range(12):
        a, b, c, d = (rng.choice([1, 2, 3, 1, 2, 3, 0.5]) for _ in range(4))
        sides = f"{a} x + {b} y + 1/3", f"{c} x - {d} y"
        text = "x' = {}; y' = {}".format(*map(form.format, sides))
        outcomes.add(whole := 0.5 not in (a, b, c, d))
        if whole:
            read = Map(text)
            assert read.lift.turns == {0: 1, 1: 1}
            assert read.equations == Map("x' = {}; y' = {}".format(*sides)).equations
        else:
            with pytest.raises(InputError, match="true jump"):
                Map(text)
    assert outcomes == {True, False}
