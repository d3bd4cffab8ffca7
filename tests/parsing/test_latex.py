"""LaTeX as papers use it is read as it is printed, or refused."""

import random
import re

import pytest

import lyapcore as lc
from lyapcore import ODE, InputError, Map

VALUES = {"a": 2, "b": 3, "d": 5, "omega": 7, "omega0": 4, "epsilon": 6, "g_Ca": 8, "gbarK": 9}


@pytest.mark.parametrize(
    "text",
    [
        r"$\dot x = ay$, $\dot y = -xy$.",
        r"\[ \dot{x} = a y, \quad \dot{y} = -xy \]",
        "\\begin{cases}\n\\dot{x} = ay \\\\[2mm] % first\n\\dot{y}\n = -xy\n\\end{cases}",
        r"\left\{\begin{array}{rcl} x' &=& ay \\ y^{\prime} &=& -x\,y \end{array}\right.",
        r"\begin{align*} \frac{dx}{dt} &= y \\ &\quad + y, \label{x} \\ dy/dt &= -yx \end{align*}",
        r"\frac{d}{dt}x(t) = ay(t) \text{ and } \dfrac{{\rm d}y}{{\rm d}t} = -{x}{y} \nonumber",
        "\\dot{x} = ay\n\\dot{y} = -x \\cdot y",
        {"x": r"\frac{4}{a}y", r"\dot{y}": "-xy"},
    ],
)
def test_layouts(text):
    assert ODE(text, VALUES) == ODE("x' = 2y; y' = -x y", VALUES)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        (r"m\ddot{x} + d\dot{x} + ax = b\cos\omega t, m = 1", "x'' + 5x' + 2x = 3cos(7t)"),
        (r"\frac{d^2\theta}{dt^{2}} = -\omega_0^2\sin\theta", "θ'' = -16sin(θ)"),
        (r"\dot{x}_1 = x_{2}^{2}x_1 \\ \dot{x_2} = ax^2_1", "x_1' = x_2^2 x_1; x_2' = 2x_1^2"),
        (r"\varepsilon\dot x = xe^{-a(x-1)}", "6x' = x exp(2 - 2x)"),
        (r"\dot x = \frac{1}{2}x\left[1 - \frac{x}{a + b}\right]", "x' = x/2*(1 - x/5)"),
        (r"\dot x = \sqrt{1 + x^2} + \sqrt[3]{x} + \frac12", "x' = sqrt(1 + x^2) + x^(1/3) + 1/2"),
        (r"\dot x = \sin^2 x\cos 2x - \ln{x}", "x' = sin(x)^2 cos(2x) - log(x)"),
        (r"\dot x = \sin^{2}(ax) + \exp\{-x\}", "x' = sin(2x)^2 + exp(-x)"),
        (
            r"\dot V = I_\text{ext} - g_{\mathrm{Ca}}m_\infty(V)(V - 1) - \bar{g}_K V \\"
            r"m_\infty(V) = \tanh\left(\frac{V}{b}\right) \\ I_{\rm ext} = 1",
            "V' = 1 - 8tanh(V/3)(V - 1) - 9V",
        ),
        (r"\dot x = \frac{x + 1}{dt} \\ dt = 2", "x' = (x + 1)/2"),
    ],
)
def test_terms(text, meant):
    assert ODE(text, VALUES).equations == ODE(meant).equations


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("x_{n+1} = 1 - ax_n^2 + y_n, y_{n+1} = bx_{n}", "x' = 1 - 2x^2 + y; y' = 3x"),
        (r"x_{n} &= ax_{n-1}(1 - x_{n-1}) \\", "x[n] = 2x[n-1](1 - x[n-1])"),
        (r"\theta_{n + 1} = \theta_n + \frac{a}{b}\sin\theta_{n}", "θ' = θ + 2/3*sin(θ)"),
        (r"x(t+1) = ax(t)e^{-x(t)}", "x' = 2x exp(-x)"),
        ("x_{n+1} = math.sin(x_{n−1})^omega0", "x[n+1] = sin(x[n-1])^4"),
        ("ab = 1; x_{n+1} = ab x_n", "x' = x"),
    ],
)
def test_maps(text, meant):
    assert Map(text, VALUES).equations == Map(meant).equations


def test_letters_with_two_readings_show_both():
    with pytest.raises(InputError) as caught:
        ODE(r"\dot x = abx \\ ab = 1", VALUES)
    ways = str(caught.value).split("Write ")[1].rstrip(".").split(" or ")
    read = {str(ODE(rf"\dot x = {way} \\ ab = 1", VALUES).equations["x"]) for way in ways}
    assert read == {"x", "6*x"}


@pytest.mark.parametrize(
    ("side", "words", "followed", "meant"),
    [
        (r"\sin\frac{x}{2}x", "in brackets", r"\sin(\frac{x}{2})x", "x sin(x/2)"),
        (r"\sin a x", "sin(a) x or", r"\sin(a) x", "x sin(2)"),
        (r"2\frac{1}{2}x", r"+ or \cdot", r"2 \cdot \frac{1}{2}x", "x"),
        (r"e^ax", "in braces", r"e^{a x}", "exp(2x)"),
        (r"x^{(2)}", "without its brackets", r"x^{2}", "x^2"),
        (r"1/ax", "division", r"1/(ax)", "1/(2x)"),
        (r"2{x + 1}", "plainly", r"2(x + 1)", "2x + 2"),
        (r"1/{a \cdot x}", "plainly", r"1/(a \cdot x)", "1/(2x)"),
        (r"\exp{(a)-(x)}", "plainly", r"\exp((a)-(x))", "exp(2 - x)"),
        (r"{ax}^2", "in round brackets", r"(ax)^2", "4x^2"),
        (r"\mathbf{x}", "mathbf", "x", "x"),
        (r"\pm x", r"\pm", "x", "x"),
        (r"a_{bx}", "unknown", "abx", "6x"),
        (r"\epsilon\varepsilon", "one name", r"\epsilon a", "12"),
        (r"\begin{cases} 1 & x > 0 \end{cases}", "without cases", "1", "1"),
        (r"\frac{x}{2", "not closed", r"\frac{x}{2}", "x/2"),
        ("{" * 5000 + "x" + "}" * 5000, "limit of 60", "{x}", "x"),
        ("\frac{x}{2}", 'r"..."', r"\frac{x}{2}", "x/2"),
        ("-\nu x", 'r"..."', r"-\nu x \\ \nu = 2", "-2x"),
    ],
    ids=lambda value: ascii(value[:16]),
)
def test_a_refusal_and_its_remedy(side, words, followed, meant):
    with pytest.raises(InputError, match=re.escape(words)):
        ODE(rf"\dot x = {side}", VALUES)
    assert ODE(rf"\dot x = {followed}", VALUES).equations == ODE(f"x' = {meant}").equations


@pytest.mark.parametrize("text", [r"\dot x = -x", r"\frac{dx}{dt} = -x"])
def test_a_rate_is_not_taken_for_a_next_value(text):
    with pytest.raises(InputError, match=r"use lyapcore\.ODE"):
        Map(text)


def test_a_file(tmp_path):
    (tmp_path / "map.tex").write_text(r"x_{n+1} &= \mu x_n \\ \mu &= 2")
    assert lc.load(tmp_path / "map.tex").equations == Map("x' = 2x").equations


def test_random_pieces_are_read_or_refused_but_never_crash():
    rng, read = random.Random(3), 0
    pieces = [*"xxa2{}{}_^()[]=,.`\0 ", r"\frac", r"\dot", r"\sqrt", r"\sin", r"\\", "\\", "_{n}"]
    for _ in range(1500):
        text = r"\mu x' = " + "".join(rng.choices(pieces, k=rng.randint(1, 6)))
        try:
            read += bool(rng.choice([ODE, Map])(text, {"a": 2, "mu": 1}))
        except InputError:
            continue
    assert read > 20
