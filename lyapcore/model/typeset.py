"""A system as LaTeX, and in one line of text."""

import re
from collections.abc import Sequence
from fractions import Fraction

from lyapcore.algebra.polynomials import Polynomial, fraction, ring
from lyapcore.checker.terms import Coordinates
from lyapcore.checker.wording import turns_of, with_abs
from lyapcore.parsing.statement import Constraint, Equations
from lyapcore.parsing.tokens import GREEK, listing, shown

_MAX_TERMS = 40
_MAX_DECIMALS = 8
_PLAIN_PUNCTUATION = " .,:;()+-–=/'!?"
_ESCAPED = "_&%#{}"


def system_summary(equations: Equations, kind: str, name: str | None) -> str:
    """Such as <ODE in x, y; mu=1>."""
    vocabulary, title = equations.vocabulary, f" {shown(name)}" if name else ""
    parts = [f"{kind}{title} in {listing(vocabulary.variables[: vocabulary.dimension])}"]
    if vocabulary.parameters:
        parts.append(listing([f"{key}={value}" for key, value in vocabulary.parameters.items()]))
    if vocabulary.frequencies:
        parts.append(f"forced at frequency {', '.join(map(str, vocabulary.frequencies))}")
    if count := len(equations.own_constraints):
        parts.append(f"{count} constraint{'s' * (count > 1)}")
    return f"<{'; '.join([*parts, *equations.remarks])}>"


def system_latex(equations: Equations, name: str | None, *, discrete: bool = False) -> str:
    """The equations and domain as they were read, with the forcing as functions of time."""
    vocabulary = equations.vocabulary
    symbols, n = _symbols(vocabulary.coordinates), vocabulary.dimension
    lines = [f"& {text_latex(name)}"] if name else []
    sides = [polynomial_latex(f, symbols) for f in equations.field]
    for i, row in enumerate(equations.winding):
        if turns := sum(c * x for c, x in zip(row, ring(n).gens())):
            first = polynomial_latex(turns, [*map(name_latex, vocabulary.variables)])
            rest = sides[i] if sides[i].startswith("-") else f"+ {sides[i]}"
            sides[i] = f"{first} {rest}" if equations.field[i] else first
    for variable, side in zip(vocabulary.variables[:n], sides):
        sign = r"\mapsto" if discrete else "="
        lines.append(f"{name_latex(variable, dotted=not discrete)} &{sign} {side}")
    for i, constraint in enumerate(equations.own_constraints):
        lines.append(rf"\text{{{'and' if i else 'on'}}} &\quad {_relation(constraint, symbols)}")
    if vocabulary.parameters:
        values = (f"{name_latex(k)} = {number_latex(v)}" for k, v in vocabulary.parameters.items())
        lines.append(r"\text{with} &\quad " + r",\ ".join(values))
    angles = [line.replace("*", " ") for line in turns_of(vocabulary.coordinates) if discrete]
    lines += [f"& {text_latex(remark)}" for remark in (*angles, *equations.remarks)]
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"


def _symbols(lift: Coordinates) -> list[str]:
    """What each coordinate stands for. A reciprocal is its denominator, after a slash."""
    names = [*map(name_latex, lift.names)]
    symbols = names + [""] * (lift.base - len(names))
    for sine, cosine, w, i in lift.circles:
        angle = "t" if i is None else names[i]
        angle = angle if w == 1 else f"{number_latex(fraction(w))} {angle}"
        symbols[sine], symbols[cosine] = rf"\sin({angle})", rf"\cos({angle})"
    for term in lift.terms:
        a = polynomial_latex(term.argument, symbols)
        bracketed = a if a in names else rf"\left({a}\right)"
        if term.function != "power":
            command = "operatorname{sign}" if term.function == "sign" else term.function
            symbols.append(rf"\{command}\left({a}\right)")
        elif term.is_reciprocal:
            symbols.append(f"/{bracketed}")
        else:
            symbols.append(
                rf"\sqrt{{{a}}}" if term.root == 2 else f"{{{bracketed}^{{{term.exponent}}}}}"
            )
    return symbols


def text_latex(text: str) -> str:
    """Text that stays text in LaTeX, MathJax and HTML. Markup with no common escape is blanked."""
    pieces = []
    for piece in re.split(f"([{_ESCAPED}])", " ".join(text.split())):
        if piece and piece in _ESCAPED:
            pieces.append(f"\\{piece}")
        elif piece:
            plain = "".join(c if c.isalnum() or c in _PLAIN_PUNCTUATION else " " for c in piece)
            pieces.append(rf"\text{{{plain}}}")
    return "".join(pieces)


def name_latex(name: str, *, dotted: bool = False) -> str:
    """A name, with Greek letters as such and what follows an underscore or the letters lowered."""
    match = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))?", name)
    stem, index = (match[1], match[2] or match[3]) if match else (name, None)
    symbol = rf"\dot{{{_word(stem)}}}" if dotted else _word(stem)
    return f"{symbol}_{{{_word(index)}}}" if index else symbol


def number_latex(number: Fraction) -> str:
    """A number exactly: as a short decimal if it is one, and otherwise as a fraction."""
    sign, size = "-" if number < 0 else "", abs(number)
    if 10**_MAX_DECIMALS % size.denominator:
        return rf"{sign}\tfrac{{{size.numerator}}}{{{size.denominator}}}"
    whole, rest = divmod(int(size * 10**_MAX_DECIMALS), 10**_MAX_DECIMALS)
    return f"{sign}{whole}.{rest:0{_MAX_DECIMALS}}".rstrip("0").rstrip(".")


def polynomial_latex(p: Polynomial, symbols: Sequence[str]) -> str:
    terms = sorted(p.terms(), key=lambda term: sum(term[0]))
    text = ""
    for monomial, coefficient in terms[:_MAX_TERMS]:
        powers = [_power(symbol, int(e)) for symbol, e in zip(symbols, monomial) if e]
        powers = with_abs(powers, r"\operatorname{sign}\left(%s\right)", r"\left|%s\right|")
        factors = [x for x in powers if not x.startswith("/")]
        if abs(coefficient) != 1 or not factors:
            factors.insert(0, number_latex(abs(fraction(coefficient))))
        above, below = r"\,".join(factors), "".join(x[1:] for x in powers if x.startswith("/"))
        text += " - " if coefficient < 0 else " + "
        text += rf"\frac{{{above}}}{{{below}}}" if below else above
    if len(terms) > _MAX_TERMS:
        text += rf" + \cdots \text{{ ({len(terms)} terms)}}"
    return text.removeprefix(" + ").strip() or "0"


def _word(word: str) -> str:
    word = GREEK.get(word, word)
    if word in GREEK.values():
        return f"\\{word}"
    if word.isdigit() or (len(word) == 1 and word != "_"):
        return word
    escaped = word.replace("_", r"\_")
    return rf"\mathit{{{escaped}}}"


def _power(symbol: str, exponent: int) -> str:
    return symbol if exponent == 1 else f"{symbol}^{{{exponent}}}"


def _relation(constraint: Constraint, symbols: Sequence[str]) -> str:
    """The constraint with its constant on the right and a positive leading term on the left."""
    p, relation = constraint.polynomial, r"\ge"
    if p.leading_coefficient() < 0:
        p, relation = -p, r"\le"
    constant = p(*[0] * len(symbols))
    left, right = polynomial_latex(p - constant, symbols), number_latex(-fraction(constant))
    return f"{left} {'=' if constraint.is_equality else relation} {right}"
