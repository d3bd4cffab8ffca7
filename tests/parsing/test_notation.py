"""One system, however it is written down; and a plain refusal of what cannot be read."""

import itertools
import math
import pickle
import random
import re

import numpy as np
import pytest
import sympy

import lyapcore as lc
from lyapcore import ODE, InputError

PLAIN = ODE({"x": "y", "y": "-x - y*(x^2 + y^2) + cos(t)"})
t, X, Y = sympy.symbols("t x y")
x, y = sympy.Function("x")(t), sympy.Function("y")(t)
SECOND = "-x - y(x^2 + y^2) + cos(t)"


@pytest.mark.parametrize(
    "equations",
    [
        f"x' = y\ny' = {SECOND}",
        f"dx/dt = y; d/dt y = {SECOND}  # a comment",
        f"ẋ = y, ẏ = {SECOND}",
        f"dxdt = y\ndydt = {SECOND}",
        ["x′ = y", "r2 = x^2 + y^2", "y' + x + y r2 = np.cos(t)"],
        "x'(t) = y(t)\ny'[t] == -x[t] - y[t]*(x^2 + y^2)\n  + Cos[t]",
        "x' = y\nphase = t\ny' = -x - x'(x^2 + y^2) + math.cos(phase)",
        *(
            {key.format("x"): "y", key.format("y"): SECOND}
            for key in ("{}'", "d{}/dt", "{}\u0307", "d{}", "d{}dt", "{}dot", "{}_dot")
        ),
        [sympy.Eq(x.diff(t), y), sympy.Eq(y.diff(t) + x, sympy.cos(t) - y * (x**2 + y**2))],
        {x.diff(t): y, y: -x - y * (x**2 + y**2) + sympy.cos(t)},
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_every_layout_gives_the_same_system(equations):
    system = ODE(equations)
    assert system == PLAIN == pickle.loads(pickle.dumps(system))
    assert lc.Job(system, "M_1").key == lc.Job(PLAIN, "M_1").key


def test_a_list_of_right_hand_sides():
    assert ODE(sympy.Matrix([Y, -X - Y * (X**2 + Y**2) + sympy.cos(t)]), variables=[X, Y]) == PLAIN
    assert ODE(["y", SECOND], variables="x y") == PLAIN


def test_names_that_only_look_like_derivatives_stay_names():
    assert ODE({"x": "dx", "dx": "-x"}).variables == ("x", "dx")
    assert ODE({"dx": "-dx", "delta": 1, "ż": "ż"}).variables == ("dx", "delta", "ż")
    assert ODE({"x": "dx/dt"}, {"dx": 1, "dt": 2}).field[0] * 2 == 1
    system = ODE("dx/dt = dx*x + dt + cos(t); dx = 2; dt = 3".replace("dx/dt", "x'"))
    assert (system.dimension, dict(system.parameters)) == (1, {"dx": 2, "dt": 3})


@pytest.mark.parametrize(
    "text",
    [
        "x''' + a x'' - x'^2 + x = 0",
        "d³x/dt³ = -a*d2x/dt2 + (dx/dt)^2 - x",
        "2x''' = 2(ẋ² - x - a ẍ)",
    ],
)
def test_higher_orders_are_reduced(text):
    jerk = ODE(text, {"a": 2}, "x'^2 <= 9")
    sides = {"x": "x_dot", "x_dot": "x_ddot", "x_ddot": "-a x_ddot + x_dot^2 - x"}
    assert jerk == ODE(sides, {"a": 2}, "x_dot^2 <= 9")
    assert "dx_dot/dt = x_ddot" in str(jerk)
    start = lc.trajectory(jerk, {"x''": 3, "x": 1, "ẋ": 2}, 0.1)[0]
    assert start == pytest.approx([1, 2, 3])


def test_ueda_from_one_line():
    system = ODE("x'' + 0.15x' - x + x^3 = 7cos(t)")
    (leading,) = lc.lyapunov_spectrum(system, [1, 0], duration=20_000, k=1)
    assert leading == pytest.approx(0.105, abs=0.01)


def test_constant_definitions_are_parameters():
    system = ODE("b = 2a; a = 1; u = b x; m x' = -u", {"m": 2})
    assert system.with_parameters(a=3).equations == {"x": -3 * X}


CALLS = itertools.count()


def lorenz(t, u, sigma, rho, beta):
    x, y, z = u
    return [sigma * (y - x), x * (rho - z) - y, x * y - beta * z]


def ring_of_sines(t, u, n, b):
    du = np.zeros(n)
    for i in range(n):
        du[i] = math.sin(u[(i + 1) % n])
    return du - b * u


def test_functions_written_for_solve_ivp():
    traced = ODE.from_function(lorenz, ["x", "y", "z"], args=(10, 28, 2.5))
    assert traced == lc.systems.lorenz(beta=2.5)
    assert ODE.from_function(ring_of_sines, "x y", args=(2, 0.2)) == ODE(
        {"x": "sin(y) - x/5", "y": "sin(x) - y/5"}
    )
    A = np.array([[0, 1.5], [-1, 0]])
    mixed = ODE.from_function(lambda t, u: A @ np.tanh(u) - 2 ** -u[0] / (1 - -u) ** 2, "x y")
    assert mixed.equations["y"].subs({X: 0.5, Y: 2}) == pytest.approx(-np.tanh(0.5) - 2**-0.5 / 9)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda t, u: [1 if u[0] > 0 else -1], "branches on 'x'"),
        (lambda t, u: np.sign(u), "jumps"),
        (lambda t, u: [float(u[0])], "into a float"),
        (lambda t, u: [u[0], 1], "2 values for 1"),
        (lambda t, u, a: u, "as args="),
        (lambda t, u: [-u[0] if isinstance(u[0], float) else u[0]], "other values on numbers"),
        (lambda t, u: u + next(CALLS), "other values on numbers"),
    ],
)
def test_functions_that_cannot_be_read(f, words):
    with pytest.raises(InputError, match=words):
        ODE.from_function(f, ["x"])


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ("x' = 1/2x + 1", "Write x' = 1/2*x + 1 or x' = 1/(2*x) + 1"),
        ("a = 2; x' = x^2a", "Write x' = x^2*a or x' = x^(2*a)"),
        ("x' = e^2x", "Write x' = e^2*x or x' = e^(2*x)"),
        ("x' = x^2^3", "Write x' = (x^2)^3 or x' = x^(2^3)"),
        ("x' = x^1/2", "or x' = x^(1/2)"),
        ("x' = sin x", "Write x' = sin(x)"),
        ("x = -x", "write x' = -x"),
        ({"dx": "x - dx"}, "write x' on both sides"),
        ("x' = -x; x(0) = 1", "starting value"),
        ("x' = -x; x > 0", "as `domain`"),
        ("x'^2 = x", "x' does not enter linearly"),
        ("x' + y' = x; x' - y' = y", "still unknown are: x', y'"),
        ("x' = y'", "1 equations for the derivatives of x, y"),
        ("u = v + x; v = u; x' = u", "in a circle"),
        ("x' = sign(x)", "jumps where sign(x) changes"),
        ("x' = Heaviside(-x)", "is tanh(100*a)"),
        ("x' = -x(t - 1)", "x(t - 1) is a delay"),
        ("x' = exp(-t)", "time t may appear only"),
        ("x' = exp(1000)", "limit"),
        ("sin = 2; x' = sin*np.sin(x)", "both a function and"),
        ("x' = " + " + ".join(f"exp({i}x)" for i in range(1, 200)), "limit"),
        (
            "u0 = x;"
            + "".join(f"u{i + 1} = exp(u{i}) + tanh(u{i});" for i in range(40))
            + "x' = u40",
            "limit",
        ),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_a_refusal_names_the_cause_and_rewrites_the_input(equations, words):
    with pytest.raises(InputError, match=re.escape(words)):
        ODE(equations)


@pytest.mark.slow
def test_random_lines_are_read_or_refused_but_never_crash():
    rng, read = random.Random(2), 0
    pieces = [
        *"xxyt12+-*/^()()=,;\n ",
        "x'",
        "y''",
        "dx",
        "ẏ",
        "exp(x)",
        "sin(",
        "sqrt(",
        "e",
        "pi",
    ]
    for _ in range(3000):
        try:
            text = rng.choice(["", "x' = ", "x' = "]) + "".join(
                rng.choices(pieces, k=rng.randint(0, 6))
            )
            assert str(system := ODE(text)) and system._repr_latex_()
            read += 1
        except InputError:
            pass
    assert 50 < read < 2500


def test_files_take_the_same_notations(tmp_path):
    lines = f"x' = y\ny' = {SECOND}\n"
    files = {
        "lines.toml": f'version = 1\nequations = """\n{lines}"""',
        "keys.toml": f'[equations]\n"dx/dt" = "y"\n"y\'" = "{SECOND}"',
        "list.toml": f'variables = ["x", "y"]\nequations = ["y", "{SECOND}"]',
        "plain.txt": lines,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, "utf-8")
        assert ODE.load(tmp_path / name) == PLAIN


@pytest.mark.slow
@pytest.mark.parametrize(
    ("side", "replaced"),
    [
        ("-x + cos(2*pi*t)", "pi by 3.141592653589793"),
        ("-x + cos(t + 1)", "cos(1) by 0.5403023058681"),
        ("-sqrt(2)*x", "sqrt(2) by 1.414213562373095"),
        (-sympy.E * X, "exp(1) by 2.718281828459045"),
    ],
)
def test_the_report_and_the_claim_name_each_rounded_constant(side, replaced):
    report = lc.analyze(ODE({"x": side}), k=1)
    assert replaced in str(report.sums[1].bound.certificate.claim)
    assert " ".join(str(report).split()).count(replaced) == 1


def test_a_phase_that_is_a_simple_part_of_a_turn_is_exact():
    assert ODE("x' = cos(t + pi/2) + sin(pi/6)").field == ODE("x' = 1/2 - sin(t)").field
    assert not ODE("x' = 8^(2/3) + log(1) + exp(0)").remarks
    assert ODE("x' = 0.5^(10^-200)").field[0] == 1
