"""Certificates with cells: exact cases, orbits in a cover, and false claims that must fail."""

import copy
import math
import os
import subprocess
import sys
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import lyapcore as lc
from lyapcore.checker import file
from lyapcore.checker.budget import budget
from lyapcore.checker.validated import cover, flights
from lyapcore.proofs.certificate import Certificate

SYSTEMS = {
    "van der Pol": (lc.ODE, "x' = y\ny' = (1 - x^2) y - x", [2, 0]),
    "sink": (lc.ODE, "x' = y - x\ny' = -2 y", [1, 1]),
    "forced": (lc.ODE, "x' = y\ny' = sin(t) - x - y", [0, 0]),
    "pendulum": (lc.ODE, "x' = y\ny' = 2 - sin(x) - y", [0, 2]),
    "logistic": (lc.Map, "x[n+1] = 3.2 x (1 - x)", [0.3]),
    "Henon": (lc.Map, "x[n+1] = 1 - 1.4 x^2 + y\ny[n+1] = 0.3 x", [0.1, 0.1]),
}
EXACT = {
    "van der Pol": (0, "a stable periodic orbit"),
    "sink": (-1, "a stable equilibrium"),
    "forced": (-0.5, "a stable periodic orbit"),
    "pendulum": (0, "a stable periodic orbit"),
    "logistic": (math.log(0.4), "a stable fixed point or cycle"),  # Its multiplier is 4 + 2r - r^2.
}


@cache
def local(name):
    kind, equations, point = SYSTEMS[name]
    return lc.around(kind(equations), point)


@cache
def certificate(name, k=1):
    """Of M_k, or of d_L if k is None."""
    if k is None:
        return lc.bound_dimension(local(name), method="cells", digits=2).certificate
    return lc.bound_exponent_sum(local(name), k=k, method="cells", digits=2).certificate


@pytest.fixture
def short_flights(monkeypatch):
    """An endless flight is then given up in a tenth of a second."""
    monkeypatch.setattr(flights, "MOST_WORK", 10**8)


def checked(data):
    return lc.verify(Certificate.of(data))


def text(number):
    return "{}/{}".format(*Fraction(number).as_integer_ratio())


def changed(data, changes):
    """A copy, with a new value at each path such as "cover/patches/3"."""
    data = copy.deepcopy(data)
    for path, value in changes.items():
        *steps, last = (int(key) if key.isdigit() else key for key in path.split("/"))
        part = data
        for key in steps:
            part = part[key]
        part[last] = value
    return data


def paths(part, prefix=""):
    for key, item in part.items() if isinstance(part, dict) else enumerate(part):
        yield f"{prefix}{key}", item
        if isinstance(item, (dict, list)):
            yield from paths(item, f"{prefix}{key}/")


def by_hand(rate, key="field", slope=-1):
    """For x' = slope x, or the same as a map, on the two cells beside 0."""
    duration = 1 if key == "map" else cover.TICKS
    system = {"variables": ["x"], "dimension": 1, "inequalities": [], "equalities": []}
    setting = {"box": [[-1, 2]], "period": 1, "planes": [[1, 0]], "degree": 2, "accuracy": 20}
    patches = [0, 4, 0, duration, 7, 0, 4, 0, duration, 8]
    return {
        "version": 3,
        "system": system | {key: [[slope, [1, 0]]]},
        "claim": {"quantity": "sum", "k": 1, "value": rate},
        "cover": setting | {"patches": patches, "cells": [0, 0, 0, 1, 0, 0]},
        "gauges": [{"order": 1, "rate": rate, "norms": [], "potential": [0, 0]}],
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", EXACT)
def test_exact_cases(name):
    (exponent, limit), claim = EXACT[name], certificate(name).claim
    assert exponent <= claim.value <= exponent + (0.01 if exponent else 0.001)
    assert claim.invariant
    assert "enters the cover" in str(claim)
    assert f"converges to {limit}: none is chaotic" in str(claim)
    assert ("modulo whole turns" in str(claim)) == (name in ("forced", "pendulum"))


def test_the_dimension_and_contraction_of_van_der_pols_cycle():
    assert 1 <= certificate("van der Pol", None).claim.value <= 1.001
    assert -1.0593770 <= certificate("van der Pol", 2).claim.value <= -1.04  # Its Floquet exponent.


def henon_cycles(period, rng):
    """Each with its M_1, by Newton's method on x[i+1] = 1 - 1.4 x[i]^2 + 0.3 x[i-1]."""
    shift = np.roll(np.eye(period), 1, axis=1)
    linear = 0.3 * shift.T - shift
    for x in rng.uniform(-1.3, 1.3, (25, period)):
        for _ in range(25):
            residual = 1 - 1.4 * x**2 + linear @ x
            x = x - np.linalg.solve(linear - 2.8 * np.diag(x), residual)
        if abs(residual).max() < 1e-12:
            Y = np.eye(2)
            for xi in x:
                Y = np.array([[-2.8 * xi, 1], [0.3, 0]]) @ Y
            yield np.c_[x, 0.3 * np.roll(x, 1)], math.log(abs(np.linalg.eigvals(Y)).max()) / period


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, None])
def test_no_cycle_in_a_cover_exceeds_its_bound(k):
    data, claim = certificate("Henon", k).data, certificate("Henon", k).claim
    with budget():
        cells = cover.Cover.read(data).cells
    low, width = np.array([[float(Fraction(x)) for x in side] for side in data["cover"]["box"]]).T
    centres, half, values = cells.centres, cells.widths[:, None] / 2, []
    for period in range(1, 10):
        for points, exponent in henon_cycles(period, np.random.default_rng(period)):
            if all((abs(z - centres) <= half).all(axis=1).any() for z in (points - low) / width):
                values.append(exponent if k else 1 + exponent / (exponent - math.log(0.3)))
    assert len(values) > 50
    assert max(values) <= claim.value <= max(values) + 0.02
    assert "converges" not in str(claim)


@pytest.mark.slow
def test_a_fractional_order_cannot_pass_below_the_fixed_points_dimension():
    lower = {"claim/value": "135/100", "gauges/0/order": "135/100"}  # It is 1.35209.
    with pytest.raises(lc.CertificateError, match="stretches more"):
        checked(changed(certificate("Henon", None).data, lower))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["van der Pol", "sink", "forced", "logistic"])
def test_no_altered_part_lets_a_false_rate_pass(name, short_flights):
    """Only a cover that has lost the orbit may accept it, and such a cover cannot trap."""
    k = 2 if name == "van der Pol" else 1
    false = text(-1.0594 if k == 2 else EXACT[name][0] - 1e-6)
    data = changed(certificate(name, k).data, {"claim/value": false, "gauges/0/rate": false})
    del data["start"]
    with pytest.raises(lc.CertificateError, match="stretches more"):
        checked(data)
    rng = np.random.default_rng(0)
    parts = [*paths({key: data[key] for key in ("cover", "gauges")})]
    for path, old in parts:
        others = [[], old[1:], old[::-1], 2 * old] if isinstance(old, list) else [None, 0, -1]
        others += [old + 1, old - 1, 2 * old, 2**51] if isinstance(old, int) else []
        for i in rng.choice(len(others), 2, replace=False):
            try:
                claim = checked(changed(data, {path: others[i]}))
            except lc.CertificateError:
                continue
            assert not claim.invariant, (path, others[i])
            assert not path.startswith("gauges")


@pytest.mark.parametrize(
    ("name", "changes", "fault"),
    [
        ("van der Pol", {"claim/value": "-1/1000"}, "sum is too low"),
        ("van der Pol", {"claim/quantity": "average"}, "unknown"),
        ("van der Pol", {"claim": {"quantity": "dimension", "k": 0, "value": "9/10"}}, "too low"),
        ("van der Pol", {"claim": {"quantity": "dimension", "k": 0, "value": 1}}, "whole part"),
        ("van der Pol", {"gauges": []}, "too low"),
        ("van der Pol", {"gauges/0/order": 0}, "order"),
        ("van der Pol", {"gauges/0/order": 2}, "order"),
        ("van der Pol", {"gauges/0/order": "1/2", "gauges/0/rate": "-1/2"}, "too low"),
        ("van der Pol", {"gauges/0/potential/0": 2**40}, "stretches more"),
        ("van der Pol", {"gauges/0/rate": -(10**400)}, "malformed"),
        ("van der Pol", {"start/point": [0, 0]}, "may miss"),
        ("van der Pol", {"start/duration": 0}, "may miss"),
        ("van der Pol", {"cover/planes/0/0": 2}, "planes do not suit"),
        ("van der Pol", {"cover/patches/3": -1}, "cannot be followed"),
        ("van der Pol", {"cover/box/0/1": -8}, "not positive"),
        ("van der Pol", {"system/field/1": [1, [-1, 0], [1, 1]]}, "flight|trap"),
        ("van der Pol", {"system/inequalities": [[1, [1, 0]]]}, "domain"),
        ("van der Pol", {"fitted": True}, "unknown key"),
        ("sink", {"claim/k": 2}, "too low"),
        ("sink", {"gauges/0/norms": []}, "missing"),
        ("sink", {"gauges/0/norms/0/0": 0, "gauges/0/norms/0/1": 0}, "malformed"),
        ("sink", {"cover/patches/3": 0}, "forward in time"),
        ("forced", {"cover/planes": [[0, 100], [0, 200]]}, "planes do not suit"),
        ("forced", {"system/equalities": []}, "no sum of waves"),
        ("forced", {"system/field/2": [2, [1, 3]]}, "no sum of waves"),
        ("logistic", {"cover/patches/3": 2}, "one iteration"),
        ("logistic", {"cover/patches/0": 1}, "unknown"),
        ("logistic", {"cover/patches/1": 64}, "too small"),
        ("logistic", {"cover/patches/4": -1}, "out of its place"),
        ("logistic", {"cover/cells/0": -1}, "unknown"),
        ("logistic", {"cover/cells/1": 63}, "too small"),
        ("logistic", {"cover/cells/2": 2**63}, "out of shape"),
        ("logistic", {"cover/cells/2": True}, "not of integers"),
        ("logistic", {"cover/cells": [0, 0, 0, 0, 1, 1]}, "overlap"),
        ("logistic", {"cover/cells": [0, 0, 0, 0, 0, 0]}, "overlap"),
        ("logistic", {"cover/degree": 0}, "out of range"),
        ("van der Pol", {"cover/slides": 2}, "out of range"),
    ],
)
def test_each_rule_refuses(name, changes, fault):
    data = certificate(name).data
    checked(data)  # Its cover is now the one that is kept.
    with pytest.raises(lc.CertificateError, match=fault):
        checked(changed(data, changes))


def test_a_neutral_rate_proves_no_sink_and_no_dimension():
    data = by_hand(0)
    assert "converges" not in str(checked(data))
    with pytest.raises(lc.CertificateError, match="too low"):
        checked(changed(data, {"claim/quantity": "dimension", "claim/k": 0}))


@pytest.mark.parametrize(("key", "slope", "exponent"), [("field", 1, 1), ("map", -2, math.log(2))])
def test_a_cover_that_leaks_says_so_and_still_bounds_what_stays(key, slope, exponent):
    data = by_hand(text(exponent + 1e-6), key, slope)
    claim = checked(data)
    assert not claim.invariant
    assert "not proved to trap" in str(claim)
    assert ("stays in the cover" if key == "map" else "flights all end in the cover") in claim.scope
    with pytest.raises(lc.CertificateError, match="stretches more"):
        checked(by_hand(text(exponent - 1e-9), key, slope))
    with pytest.raises(lc.CertificateError, match="does not trap"):
        checked(data | {"start": {"point": [0], "target": 0, "duration": 1}})


def test_only_a_cover_that_traps_may_slide():
    assert checked(changed(by_hand(0), {"cover/slides": 1})).invariant
    with pytest.raises(lc.CertificateError, match="slide must trap"):
        checked(changed(by_hand(2, slope=1), {"cover/slides": 1}))


def test_a_cycle_through_a_steep_switch_is_trapped():
    relay = lc.around(lc.ODE("x' = y; y' = tanh(500 y) - x - y"), [2, 0])
    certificate = lc.bound_exponent_sum(relay, method="cells", digits=2).certificate
    assert certificate.data["cover"]["slides"]
    assert "converges to a stable periodic orbit" in str(checked(certificate.data))


def test_an_unstable_equilibrium_cannot_hide_behind_an_empty_plane_of_time():
    aside = {"cover/planes": [[1, 0], [1, 2**15]], "cover/patches/2": 1, "cover/patches/7": 1}
    with pytest.raises(lc.CertificateError, match="just one plane"):
        checked(changed(by_hand(-1000, slope=1), aside))


def test_no_flight_may_end_halfway_between_two_copies_of_its_plane():
    """Its points would not all land on the copy that is nearest to them."""
    assert checked(changed(by_hand(0), {"cover/patches/3": 3 * cover.TICKS // 2 - 1})).invariant
    with pytest.raises(lc.CertificateError, match="cannot be followed"):
        checked(changed(by_hand(0), {"cover/patches/3": 3 * cover.TICKS // 2}))


def test_the_claim_says_what_a_turn_is():
    lift = {"frequencies": [], "angles": [[0, 3]], "terms": []}
    data = changed(by_hand(2, "map"), {"system/lift": lift, "system/map": [[1]]})
    assert "with 3*x taken modulo whole turns" in str(checked(data))


def test_an_angle_may_not_wind_by_part_of_a_turn_or_spread_over_a_whole_one():
    lift = {"frequencies": [], "angles": [[0, 1]], "terms": []}
    data = changed(by_hand(2, "map"), {"system/lift": lift, "system/map": [[1]]})
    assert checked(changed(data, {"system/winding": [[7]]})).value == 2
    with pytest.raises(lc.CertificateError, match="part of a turn"):
        checked(changed(data, {"system/winding": [["1/2"]]}))
    with pytest.raises(lc.CertificateError, match="as wide as the box"):
        checked(changed(data, {"system/winding": [[17]]}))


def test_costly_equations_and_endless_flights_are_refused(short_flights):
    terms = [["exp", [1, [i, 0]], 1] for i in range(1, 290)]
    lift = {"frequencies": [], "angles": [], "terms": terms}
    side = [1, *([1, *[0] * 50, i, j] for i in range(1, 30) for j in range(i, 30))]
    with pytest.raises(lc.CertificateError, match="units of work"):
        checked(changed(by_hand(0, "map"), {"system/lift": lift, "system/map": [side]}))
    with pytest.raises(lc.CertificateError, match="cannot be followed"):
        checked(changed(by_hand(0), {"cover/patches/3": 2**51}))


def test_the_rules_of_version_2_refuse_cells(monkeypatch):
    data = certificate("logistic").data
    assert data["version"] == 3
    with pytest.raises(lc.CertificateError, match="unknown key"):
        checked(data | {"version": 2})
    monkeypatch.setattr(file, "CELLS_VERSION", 2)  # The latest version that 0.2.0 reads.
    with pytest.raises(lc.CertificateError, match="upgrade lyapcore"):
        checked(data)


def test_the_checker_runs_without_compilation(tmp_path):
    Certificate.of(by_hand("-999/1000")).save(path := tmp_path / "sink.cert")
    script = "import sys, lyapcore; print(lyapcore.verify(sys.argv[1]))"
    plain = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    shown = subprocess.check_output([sys.executable, "-c", script, path], env=plain, text=True)
    assert shown.strip() == str(lc.verify(path))
