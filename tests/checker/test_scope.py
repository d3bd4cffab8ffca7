"""The check returns a typed theorem, and each rule of its scope can be seen without any words."""

import pytest

import lyapcore as lc
from lyapcore.checker.claim import worded
from lyapcore.checker.file import FORMAT, opened
from lyapcore.checker.lifting import read_system
from lyapcore.checker.rules import check
from lyapcore.checker.scope import Confinement, Scope

ROTATION, CIRCLE = "x' = y; y' = -x", "x^2 + y^2 = 1"


def scope_of(system, **options):
    return Scope.of(
        system.stated, system.law.change, **{"bounded": True, "tangent": True} | options
    )


@pytest.mark.parametrize(
    ("equations", "domain", "confinement"),
    [
        (ROTATION, [], Confinement.NONE),
        (ROTATION, [CIRCLE], Confinement.STARTS),
        (ROTATION, [CIRCLE, "x >= 0"], Confinement.STAYS),
        ("x' = y; y' = x", [CIRCLE], Confinement.STAYS),
        ("x' = cos(t) - x", [], Confinement.NONE),
        ("x' = abs(x) - 2x; y' = 0", ["y = 1"], Confinement.STAYS),
    ],
)
def test_starting_in_the_region_is_enough_only_on_a_conserved_level(equations, domain, confinement):
    assert scope_of(lc.ODE(equations, domain=domain)).confinement is confinement


def test_a_lifted_map_has_no_rule_for_levels():
    plain, lifted = (lc.Map({"x": x, "y": "y"}, domain="y = 1") for x in ("x/2", "tanh(x)"))
    assert scope_of(plain).confinement is Confinement.STARTS
    assert scope_of(lifted).confinement is Confinement.STAYS
    assert scope_of(lifted, inward=True).confinement is Confinement.STARTS


def test_only_the_exponents_of_a_forced_system_leave_out_directions():
    forced = lc.ODE("x' = cos(2t) - x")
    assert scope_of(forced).frequencies == (2,) and scope_of(forced).own_directions
    assert not scope_of(forced, tangent=False).own_directions
    assert not scope_of(lc.ODE(ROTATION)).own_directions


def test_the_claim_is_the_theorem_in_words():
    certificate = lc.bound_exponent_sum(lc.ODE("x' = -x")).certificate
    with opened(certificate, [FORMAT]) as data:
        theorem = check(data)
        assert (theorem.quantity, theorem.k, theorem.value) == ("sum", 1, -1)
        assert worded(theorem) == certificate.claim
        given = read_system(data)[1]
        as_released = "sum", 1, theorem.value, None, ("x",), 1, given, theorem.box, data
        assert lc.Claim.proved(*as_released) == certificate.claim
