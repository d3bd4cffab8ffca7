"""Cells for maps with corners: each branch counts wherever it may apply, and only there."""

import math
from fractions import Fraction

import numpy as np
import pytest

import lyapcore as lc
from lyapcore.checker.budget import budget
from lyapcore.checker.validated.cover import Cover
from lyapcore.proofs.certificate import Certificate, encode, stated_data

MAPS = {
    "x' = 1 + y - 1.7 abs(x); y' = 0.5 x": lambda x, y: [1 + y - 1.7 * abs(x), x / 2],
    "x' = abs(abs(x) - 0.3) - abs(x - 0.1)": lambda x: [abs(abs(x) - 0.3) - abs(x - 0.1)],
    "x' = abs(x - y)/2; y' = abs(x + y)/2": lambda x, y: [abs(x - y) / 2, abs(x + y) / 2],
}


def by_hand(system, places, rate=0, depth=4):
    """M_1 <= rate on some cells of the box |x_i| <= 1, each a patch, in the Euclidean norm."""
    n, count = system.dimension, len(places)
    rate = "{}/{}".format(*Fraction(rate).as_integer_ratio())
    norms = [[*map(int, np.eye(n).flat)] * count] * (n > 1)
    return {
        "version": 3,
        "system": encode(stated_data(system.stated)),
        "claim": {"quantity": "sum", "k": 1, "value": rate},
        "cover": {
            "box": [[-1, 2]] * n,
            "period": 1,
            "planes": [[n, 0]],
            "degree": 3,
            "accuracy": 20,
            "patches": [c for place in places for c in (0, depth, 0, 1, *place)],
            "cells": [c for i in range(count) for c in (i, 0, *[0] * n)],
        },
        "gauges": [{"order": 1, "rate": rate, "norms": norms, "potential": [0] * count}],
    }


def checked(data):
    return lc.verify(Certificate.of(data))


def has_the_rate(system, places, rate):
    """The claim with a little more than that rate. A little less must be refused."""
    with pytest.raises(lc.CertificateError, match="stretches more"):
        checked(by_hand(system, places, rate - 1e-9))
    return checked(by_hand(system, places, rate + 1e-6))


@pytest.mark.parametrize("sign", "+-")
@pytest.mark.parametrize("place", [7, 8])
def test_a_cell_that_touches_a_corner_obeys_both_slopes(sign, place):
    has_the_rate(lc.Map(f"x' = x/2 {sign} abs(x)/4"), [[place]], math.log(3 / 4))


@pytest.mark.parametrize("sign", "+-")
def test_a_cell_on_a_corner_obeys_both_jacobians(sign):
    system = lc.Map(f"x' = x/2 {sign} abs(x)/4 + y/8; y' = x/8")
    largest = np.linalg.norm([[3 / 4, 1 / 8], [1 / 8, 0]], 2)
    has_the_rate(system, [[7, 7]], math.log(largest))


@pytest.mark.parametrize(("side", "place"), [("- abs(x)/4 + 0.42", 12), ("+ abs(x)/4 - 0.42", 3)])
def test_a_cell_clear_of_the_corner_obeys_its_own_slope_alone(side, place):
    assert has_the_rate(lc.Map(f"x' = x/2 {side}"), [[place]], math.log(1 / 4)).invariant


def test_a_branch_may_be_singular_where_it_does_not_apply():
    system = lc.Map("x' = x/(1 + abs(x))")
    places = [[place] for place in range(64)]
    assert checked(by_hand(system, places, 0.1, depth=6)).invariant
    with pytest.raises(lc.CertificateError, match="stretches more"):
        checked(by_hand(system, places, -1e-9, depth=6))
    with pytest.raises(lc.CertificateError, match=r"a flight (cannot|may not)"):
        checked(by_hand(lc.Map("x' = x/(1 - abs(x))"), places, 100, depth=6))


@pytest.mark.parametrize("equations", MAPS)
def test_images_hold_the_whole_map(equations):
    system, true, rng = lc.Map(equations), MAPS[equations], np.random.default_rng(0)
    n = system.dimension
    with budget():
        cover = Cover.read(by_hand(system, [*np.ndindex(*[16] * n)]))
        images, cells = cover.images(), cover.cells
    for v in rng.uniform(-1, 1, (100, n)):
        x = 2 * (cells.centres + v * cells.widths[:, None] / 2) - 1
        z = (np.transpose(true(*x.T)) + 1) / 2
        linear = images.value[:, :n] + images.slope[:, :n] @ v
        assert (abs(z - linear) <= images.rest[:, :n] + 1e-15).all()


def test_corners_get_no_word_on_chaos_and_no_start():
    data = by_hand(lc.Map("x' = abs(x)/4 + 1/64"), [[7], [8]], -1)
    claim = checked(data)
    assert claim.invariant and "either side" in str(claim) and "chaotic" not in str(claim)
    with pytest.raises(lc.CertificateError, match="through corners"):
        checked(data | {"start": {"point": [0], "target": 0, "duration": 1}})


def test_flows_jumps_and_many_corners_are_refused():
    with pytest.raises(lc.CertificateError, match="flow with corners"):
        checked(by_hand(lc.ODE("x' = abs(x)/2 - x"), [[7]]))
    many = lc.Map("x' = " + " + ".join(f"abs(x - {i})/9" for i in range(4)))
    with pytest.raises(lc.CertificateError, match="3 corners"):
        checked(by_hand(many, [[7]]))
    data = by_hand(lc.Map("x' = abs(x)/2"), [[7]])
    data["system"]["map"] = [[1, [1, 1]]]  # The sign alone.
    with pytest.raises(lc.CertificateError, match="may jump"):
        checked(data)


def test_an_orbit_is_tested_against_a_cover_with_corners():
    tent = lc.Map("x' = 0.6 - 1.5 abs(x)")
    bound = Certificate.of(by_hand(tent, [[i] for i in range(5, 10)], math.log(1.5) + 1e-6))
    inside = lc.prove_orbit(lc.periodic_orbit(tent, [0.24], 1))
    assert lc.Theorem.of(inside, bound).low == pytest.approx(math.log(1.5), abs=1e-14)
    with pytest.raises(lc.InputError, match="not seen to enter"):
        lc.Theorem.of(lc.prove_orbit(lc.periodic_orbit(tent, [-1.2], 1)), bound)
    with pytest.raises(lc.InputError, match="may end outside"):  # From -6/65 to 6/13.
        lc.Theorem.of(lc.prove_orbit(lc.periodic_orbit(tent, [-0.092], 2)), bound)
