"""A helper with arguments is as if written out."""

import pickle
import re

import pytest

from lyapcore import ODE, InputError, Map


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        (
            "m(v) = (1 + tanh((v - a)/3))/2; v' = m(v)(1 - v)",
            "v' = (1 + tanh((v - a)/3))/2*(1 - v)",
        ),
        ("g(x) = tanh(x); x' = 1 - g(x)", "x' = 1 - tanh(x)"),
        ("f(x, y) = x - 2y, h(x, y) = x y, x' = f(y, x), y' = h(x, 3)", "x' = y - 2x; y' = 3x"),
        ("x' = f(f(x)); f(u) = h(u + 1)^2; h(u) = a u", "x' = 4(4(x + 1)^2 + 1)^2"),
        ("hill(u, n) = u^n/(1 + u^n); x' = hill(x, 4)", "x' = x^4/(1 + x^4)"),
        ("f(a) = a x; x' = f(3) + a", "x' = 3x + 2"),
        ("f(t, u) = u cos(a t); x' = f(t, x) + f(t/2, 1)", "x' = x cos(2t) + cos(t)"),
        ("f(u) = u^2; b = f(3); x' = 1/f(x) + e^-f(x) + a(f(b))", "x' = x^-2 + exp(-x^2) + 162"),
        ("f(x) = x + g; g = x^2; x' = f(x)", "x' = x + x^2"),
        ("f(u) = u + g; g = x^2; x' = f(1)", "x' = 1 + x^2"),
        ("f(x) = x + g(x); g(x) = x^2; x' = f(1 - x)", "x' = 1 - x + (1 - x)^2"),
        ("dV(x) = x^3; x'' = -dV(x)", "x'' = -x^3"),
        ("sin(x) = x''", "x'' = sin(x)"),
    ],
)
def test_a_call_is_as_if_written_out(text, meant):
    system = ODE(text, {"a": 2})
    assert pickle.loads(pickle.dumps(system)).equations == ODE(meant, {"a": 2}).equations


def test_helpers_serve_in_maps_and_domains_and_follow_parameters():
    system = Map("f(u) = r u(1 - u); x[n+1] = f(x[n])", {"r": 3}, "f(x) >= 0")
    assert system.with_parameters(r=4) == Map("x' = 4x(1 - x)", {"r": 4}, "4x(1 - x) >= 0")


def chain(step, length):
    lines = [f"f{i + 1}(u) = {step.replace('f', f'f{i}')}" for i in range(length)]
    return "; ".join(["f0(u) = u", *lines, f"x' = f{length}(x)"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("f(u) = u; x' = f", "as in f(u)"),
        ("f(u) = u; x' = f^2(x)", "as in f(u)"),
        ("f(u, v) = u; x' = f(x)", "as in f(u, v)"),
        ("f(u, u) = u; x' = f(x, x)", "defined twice"),
        ("x(u) = u; x' = 1", "defined twice"),
        ("f(u) = f(u - 1); x' = f(x)", "in a circle"),
        ("f(u) = h(1); h(v) = u; x' = f(x)", "'u' is unknown"),
        ("f(u) = u; x' = f(t)", "time t may appear only"),
        ("f(x) = x + g; g = x^2; x' = f(1 - x)", "Make x an argument of g too, or rename"),
        ("f(t, u) = u x(t); x' = f(t - 1, 1)", "may be a product"),
        ("f(u, n) = u^2n; x' = f(x, 3)", "whether n is in the exponent"),
        ("f(u) = u; b = f(3); x' = x^2b", "whether b is in the exponent"),
        ("g = tanh(x); x' = 1 - g(x)", "as g(u) = ..."),
        ("x' = 1 - g(x)", "a line such as g(u) = tanh(u)"),
        (chain("f(u) - f(u + 1)", 40), "limit of 1000000 steps"),
        (chain("f(u)", 500), "nested beyond the limit"),
        (chain("f(u)^2", 10), "the limit is 60"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_written_out_is_refused(text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        ODE(text)
