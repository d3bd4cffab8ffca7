"""Equations from MATLAB and R."""

import re

import pytest

import lyapcore as lc
from lyapcore import ODE, InputError, Map

HOSTS = "H(t+1) = R*H(t)*exp(-c*P(t));\nP(t + 1) = H(t).*(1 - ...\n exp(-c*P(t))); % parasitoids"


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (f"% Nicholson\n{HOSTS}", "H' = R H exp(-c P); P' = H(1 - exp(-c P))"),
        ("x(n+1) = R x(n)(1 - x(n-1))", "x[n+1] = R x[n] (1 - x[n-1])"),
        ("x(n) = R*x(n-1)^2", "x[n] = R x[n-1]^2"),
        ({"x(k+1)": "c x(k)"}, "x' = c x"),
        ("x[t+1] <- R * x[t]", "x' = R x"),
        ("k = 4; x(k+1) = c(k - 1) x(k)", "k = 4; x' = 3c x"),
    ],
)
def test_maps(given, meant):
    assert Map(given, {"R": 2, "c": 3}) == Map(meant, {"R": 2, "c": 3})


@pytest.mark.parametrize(
    "given",
    [
        "dx1 <- x[2]\ndx2 <- -x[1]*x[2]",
        "dx[1] = x[2]; dx[2] = -x[1]x[2]",
        "dxdt(1) = x(2);\ndxdt(2) = -x(1).*x(2);",
        "xdot(1) = x(2); xdot(2) = -x(1)*x(2)",
        "x[1]' = x[2]; x[2]' = -x[1] x[2]",
        {"x1": "x[2]", "x2": "-x[1]*x[2]"},
    ],
)
def test_components(given):
    assert ODE(given) == ODE("x1' = x2; x2' = -x1 x2")


def test_components_that_may_count_from_zero_are_shown_rewritten():
    with pytest.raises(InputError, match="from 0 or from 1") as caught:
        ODE("dx1 = x[1]; dx2 = -x[1]")
    assert ODE(str(caught.value).split("write ")[1]) == ODE("x1' = x1; x2' = -x1")
    with pytest.raises(InputError, match="from 0 or from 1"):
        ODE("dx1 = x[1]; dx2 = -x[0]")
    assert ODE("dx[0] = x[1]; dx[1] = -x[0]") == ODE("x0' = x1; x1' = -x0")


def test_a_starting_value_does_not_turn_a_variable_into_a_parameter():
    with pytest.raises(InputError, match="dx is never used"):
        ODE("x <- 1; dx <- y; dy <- -x - y")


def test_a_remainder_is_no_comment():
    assert Map("x' = 2x % a", {"a": 1}).lift.turns == {0: 1}
    with pytest.raises(InputError):
        Map("x' = 2x\n % 1")


def test_a_file_of_matlab_lines_is_a_map(tmp_path):
    (tmp_path / "hosts.txt").write_text(f"R = 2; c = 3;\n{HOSTS}")
    assert lc.load(tmp_path / "hosts.txt") == Map(HOSTS, {"R": 2, "c": 3})
    for text in (HOSTS, "x(n) = x(n-1)/2"):
        with pytest.raises(InputError, match=r"use lyapcore\.Map"):
            ODE(text)


@pytest.mark.parametrize(
    "text",
    ["x <- x/2", "x(j+1) = x(j)/2", "x[j+1] = x[j]/2", "x' = x(t - 1)", "x' = x + t", "x' = y'",
     "x(t+1) = x(t - d); d = 2", "x' = x[1]", "x' + y' = x; x' - y' = y", "x' = x; x + y = 1"],
)  # fmt: skip
def test_a_map_never_gets_advice_meant_for_a_flow(text):
    with pytest.raises(InputError) as caught:
        Map(text)
    assert not re.search(r"derivative|delay|t' = 1|lyapcore\.Map", str(caught.value))
