"""Text is read as it was meant or refused, and following a refusal's advice gives what it says."""

import pickle
import re
import sys
import unicodedata

import pytest
import sympy

import lyapcore as lc
from lyapcore import ODE, InputError, Map
from lyapcore.parsing.tokens import Source

PARAMETERS = {"a": 2, "b": 3, "n": 4, "ω": 5}


def flow(side, more="", **parameters):
    return ODE(f"x' = {side}; y' = x - y; g = tanh(x); {more}", PARAMETERS | parameters)


def refusal(build, *arguments, **options):
    with pytest.raises(InputError) as caught:
        build(*arguments, **options)
    return str(caught.value).splitlines()[0]


def readings(message):
    return re.search(r"[Ww]rite (x' = .*)\.$", message)[1].replace("x' = ", "").split(" or ")


def test_a_superscript_letter_is_a_power():
    system = ODE("x' = 2xⁿ/(1+xⁿ) - x", {"n": 4}, "0.8 <= x <= 2")
    assert system == ODE("x' = 2*x^4/(1 + x^4) - x", {"n": 4}, "0.8 <= x <= 2")
    assert system.jacobian().subs("x", 1)[0] == 1
    assert lc.bound_exponent_sum(system).value >= 1


@pytest.mark.parametrize(
    ("side", "meant"),
    [
        ("a(y - x) + y(x - 5.7) + x(1 - x)", "a*(y - x) + y*(x - 5.7) + x*(1 - x)"),
        ("x(b + 1) + a(-x) + a(2x) + x(y^2)", "x*(b + 1) - a*x + 2*a*x + x*y^2"),
        ("x(1 + a cos(t)) + cos(ω(t - 1))", "x*(1 + a*cos(t)) + cos(ω*(t - 1))"),
        ("x(t)(1 - x(t)) + y(1 - x(t)) + g(t)", "x*(1 - x) + y*(1 - x) + g"),
        ("x^2(1 - x) + x^n(1 - x)^b + ω^2x + x^2y", "x^2*(1 - x) + x^4*(1 - x)^3 + 25*x + x^2*y"),
        ("e^x/(1 + e^-x) + e^-x y + e^(-a)x", "exp(x)/(1 + exp(-x)) + exp(-x)*y + exp(-2)*x"),
        ("xⁿ⁺¹ + y⁻ⁿ + e⁻ˣ + x²ⁿ + aᵇx", "x^5 + y^(-4) + exp(-x) + x^8 + 8*x"),
        ("sin²(x) + cos(x)² + x²y", "sin(x)^2 + cos(x)^2 + x^2*y"),
        ("(1 - x)g + g y + 2(x) + (x + 1)(y)", "(1 - x)*g + g*y + 2*x + (x + 1)*y"),
        ("x # note\u2028 - y # note\r + 1", "x - y + 1"),
    ],
)
def test_what_has_one_reading_is_read(side, meant):
    assert flow(side) == flow(meant)


def test_a_variable_at_time_t_is_itself_although_t_is_a_variable():
    assert ODE("x' = -x(t) + exp(-t); t' = 1") == ODE("x' = -x + exp(-t); t' = 1")
    assert ODE("x' = x(1 - exp(-t)); t' = 1") == ODE("x' = x*(1 - exp(-t)); t' = 1")


def test_what_is_read_does_not_depend_on_the_values_of_parameters():
    assert flow("x^2(a y - x) + e^(a x)y").with_parameters(a=0).field == flow("y - x^3").field


@pytest.mark.parametrize(
    ("side", "more", "meanings"),
    [
        ("1 - g(x)", "", ["1 - x*tanh(x)", "1 - tanh(x)"]),
        ("g (x - 1)", "", ["(x - 1)*tanh(x)", "tanh(x)"]),
        ("g^2(x)", "", ["x*tanh(x)^2", "tanh(x)^2"]),
        ("g²(x)", "", ["x*tanh(x)^2", "tanh(x)^2"]),
        ("a(x) y", "", ["2*x*y", "2*y"]),
        ("y(x(t))", "", ["x*y", "y"]),
        ("x(2)", "", ["2*x"]),
        ("x(-1)", "", ["-x"]),
        ("a(1)", "", ["2"]),
        ("x(t)", "t = 3", ["3*x", "x"]),
        ("a(t)", "t' = 1", ["2*t", "2"]),
        ("x^2(t)", "t' = 1", ["t*x^2", "x^2"]),
        ("(x + y)(t)", "t' = 1", ["t*(x + y)", "x + y"]),
        ("-x(t - 1)", "t' = 1", ["x*(1 - t)"]),
        ("x(-1 + t)", "t' = 1", ["x*(t - 1)"]),
        ("x(t/2)", "t' = 1", ["x*t/2"]),
        ("x²(t - a)", "t' = 1", ["x^2*(t - 2)"]),
        ("x(s - 1)", "ds/dt = 1", ["x*(s - 1)"]),
        ("1/2x + 1", "", ["x/2 + 1", "1/(2*x) + 1"]),
        ("1/2 a x^2 - y", "", ["x^2 - y", "1/(4*x^2) - y"]),
        ("y/a(1 - x)", "", ["y*(1 - x)/2", "y/(2 - 2*x)"]),
        ("e^-a(x-1)", "", ["exp(-2)*(x - 1)", "exp(2 - 2*x)"]),
        ("e^-a x y", "", ["exp(-2)*x*y", "exp(-2*x*y)"]),
        ("e^2x", "", ["exp(2)*x", "exp(2*x)"]),
        ("e^x(1 - x)", "", ["exp(x)*(1 - x)", "exp(x - x^2)"]),
        ("e^-a*x", "", ["exp(-2)*x", "exp(-2*x)"]),
        ("e^-x/b", "", ["exp(-x)/3", "exp(-x/3)"]),
        ("e^-x^2", "", ["exp(-x)^2", "exp(-x^2)"]),
        ("10^-3x", "", ["x/1000", "10^(-3*x)"]),
        ("b^a(x - 1)", "", ["9*(x - 1)", "3^(2*x - 2)"]),
        ("x^2a", "", ["2*x^2", "x^4"]),
        ("x^2(n - 1)", "", ["3*x^2", "x^6"]),
        ("x^2^3", "", ["x^6", "x^8"]),
        ("x^1/(a + 1)", "", ["x/3", "x^(1/3)"]),
        ("sin 2x + 1", "", ["sin(2*x) + 1"]),
        ("cos a x", "", ["cos(2)*x", "cos(2*x)"]),
        ("sin x/2", "", ["sin(x)/2", "sin(x/2)"]),
        ("sin^2 x", "", ["sin(x)^2"]),
        ("x/2e-3", "e = 5", ["500*x", "5*x/2 - 3"]),
        ("e^-x", "e = 5", ["exp(-x)", "5^(-x)"]),
        ("pi x", "p = 2; i = 3", ["π*x", "6*x"]),
        ("Ln(1 + x)", "L = 2", ["log(1 + x)", "8*(1 + x)"]),
        ("sec(1 - x)", "sec = 2", ["2 - 2*x", "1/cos(1 - x)"]),
        ("d/dt y^2", "", ["(x - y)^2"]),
    ],
)
def test_each_reading_that_a_refusal_shows_means_what_it_says(side, more, meanings):
    shown = readings(refusal(flow, side, more))
    assert [flow(s, more).equations for s in shown] == [flow(m, more).equations for m in meanings]


@pytest.mark.parametrize(
    ("side", "name", "meant"),
    [
        ("ax^2", "ax", "2*x^2"),
        ("1/ax", "ax", "1/(2*x)"),
        ("e^-ax", "ax", "exp(-2*x)"),
        ("e⁻ᵃˣ", "ᵃˣ", "exp(-2*x)"),
        ("1 - x2", "x2", "1 - x^2"),
    ],
)
def test_a_suggested_spelling_means_what_was_typed(side, name, meant):
    guess = re.search(r"Did you mean (.*?)\?", refusal(flow, side))
    plain = Source(side, "").text.replace(unicodedata.normalize("NFKC", name), guess[1])
    assert flow(plain) == flow(meant)


@pytest.mark.parametrize(
    ("kind", "typed", "advice", "followed", "meant"),
    [
        (ODE, "x' = -x(t - 1)", "u' = (x - u)/d", "x' = -u; d = 1; u' = (x - u)/d", "-u, x - u"),
        (ODE, "x' = exp(-t)", "t' = 1", "x' = exp(-t); t' = 1", "exp(-t), 1"),
        (ODE, "x' = -k", "as a parameter", "x' = -k; k = 2", "-2,"),
        (ODE, "x' = -k", "as a variable", "x' = -k; k' = x", "-k, x"),
        (ODE, "x = -x", "x' = -x", "x' = -x", "-x,"),
        (ODE, "1 - x", "x' = 1 - x", "x' = 1 - x", "1 - x,"),
        (ODE, "x' = y; -x", "x' = -x", "x' = y; y' = -x", "y, -x"),
        (ODE, {"dx": "x - 3dx"}, "x' on both sides", {"x'": "x - 3x'"}, "x/4,"),
        (ODE, {"dx": "x - dx"}, "give x an equation", {"dx": "x - dx", "x": 1}, "x - dx, 1"),
        (ODE, "x' = 1 -\n - x", "Keep one", "x' = 1 -\n x", "1 - x,"),
        (ODE, "x' = 1 -\n - x", "in brackets", "x' = 1 -\n (-x)", "1 + x,"),
        (ODE, "x' = 1 - x; u = 2x'", "in brackets", "x' = 1 - x; u = 2(1 - x)", "1 - x,"),
        (ODE, "x'^3 = x", "Solve for it", "x' = x^(1/3)", "x^(1/3),"),
        (ODE, "x' = 0,5 x", "with a point", "x' = 0.5 x", "x/2,"),
        (ODE, "x' = x 2", "* or ^", "x' = x^2", "x^2,"),
        (ODE, "x' = 2[1 - x]", "round brackets", "x' = 2(1 - x)", "2 - 2*x,"),
        (ODE, "x' = -x[1]", "x1, x2", "x1' = -x1", "-x1,"),
        (ODE, "x' = √x", "sqrt(...)", "x' = sqrt(x)", "sqrt(x),"),
        (ODE, "x' = sin^-1(x)", "sin(x)^(-1)", "x' = sin(x)^(-1)", "1/sin(x),"),
        (ODE, "x' = x⁽²⁾", "x^(n + 1)", "x' = x^(2)", "x^2,"),
        (ODE, "x' = x\u200bx", "a space", "x' = x x", "x^2,"),
        (ODE, "x' = sign(x)", "tanh(100*a)", "x' = tanh(100*(x))", "tanh(100*x),"),
        (ODE, "x' = x*(1 - x", "Add a )", "x' = x*(1 - x)", "x - x^2,"),
        (Map, "x' = x(k - 1); k = 3", "x[n-1]", "x' = x[n-1]", "x_prev, x"),
        (Map, "x' = x(k - 1); k = 3", "x' = x*(k - 1)", "x' = x*(k - 1); k = 3", "2*x,"),
        (Map, "x[n+1] = x[i-1]", "that one throughout", "x[n+1] = x[n-1]", "x_prev, x"),
        (Map, "dx/dt = x/2", "x[n+1]", "x[n+1] = x/2", "x/2,"),
        (Map, {"x[n]": "x/2"}, "x[n+1]", {"x[n+1]": "x/2"}, "x/2,"),
        (
            Map,
            "x' = x/2 + t",
            "phi[n+1] = phi[n] + 0.5",
            "x' = x/2 + sin(phi); phi[n+1] = phi[n] + 0.5",
            "x/2 + sin(phi), phi + 1/2",
        ),
    ],
    ids=lambda value: ascii(getattr(value, "__name__", value))[:24],
)
def test_advice_in_words_leads_to_the_equations(kind, typed, advice, followed, meant):
    assert advice in refusal(kind, typed)
    assert tuple(kind(followed).equations.values()) == sympy.parse_expr(meant.replace("^", "**"))


@pytest.mark.parametrize(
    "equations",
    ["dx²/dt = -x2", "d/dt x² = -x2", "x' = pᵢ x", "x' = ϖ x", "x' = Π x", "x' = pI x",
     "x' = (x)ₙ; n = 2", "x' = eˣ²; x2' = 1", "x' = 30º; o = 1", "x' = y,\n-x; y = 1"],
)  # fmt: skip
def test_look_alikes_are_refused(equations):
    with pytest.raises(InputError):
        ODE(equations)


def test_superscripts_in_a_map_are_no_part_of_a_name():
    assert Map("x[n+1] = a²x[n] + x[n]²; a = 3") == Map("x' = 9x + x^2; a = 3")
    with pytest.raises(InputError):
        Map("x[n+1] = x²[n]; x2[n+1] = 1")


def test_sympy_powers_of_a_symbol_e_are_not_in_doubt():
    e, x = sympy.symbols("e x")
    assert ODE({x: e**x}, {e: 5}) == ODE("x' = 5^x; e = 5")


def test_a_pickle_that_holds_superscripts_opens():
    source = Source("", "")
    vars(source)["text"] = "x²"
    assert pickle.loads(pickle.dumps(source)).text == "x^(2)"


def test_every_character_that_normalisation_changes():
    """After a name, it is a power if raised, the same letter in another shape, or refused."""
    seen = set()
    for character in map(chr, range(128, sys.maxunicode + 1)):
        if unicodedata.is_normalized("NFKC", character):
            continue
        plain = unicodedata.normalize("NFKC", character)
        try:
            read = [token.text for token in Source(f"x{character}", "").tokens()[:-1]]
        except InputError:
            continue
        kind = re.match(r"<\w+>|", unicodedata.decomposition(character))[0]
        seen.add(kind)
        if kind == "<super>":
            assert read == ["x", "^", "(", plain, ")"]
        elif character.isspace():
            assert read == ["x"]
        elif character in "″‴":
            assert read == ["x" + "'" * len(plain)]
        elif character == "\u2011":  # The hyphen that does not break.
            assert read == ["x", character]
        else:
            assert read == [unicodedata.normalize("NFKC", f"x{character}")], hex(ord(character))
            assert read[0].isidentifier() and "·" not in read[0]
            assert kind not in ("<fraction>", "<circle>", "<square>")
    assert {"<super>", "<sub>", "<font>", "<wide>", "<compat>"} <= seen
