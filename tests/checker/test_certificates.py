"""The checker accepts true certificates, and no altered one that claims something false."""

import copy
import gzip
import json
import subprocess
import sys
from fractions import Fraction
from functools import cache
from pathlib import Path

import pytest

import lyapcore as lc
from lyapcore.checker import file

LORENZ = lc.systems.lorenz()
PITCHFORK = lc.ODE({"x": "x - x^3", "y": "x^2 - 3y"})
RECIPES = {
    "sphere": lambda: lc.bound_exponent_sum(LORENZ, 1),
    "shifted": lambda: lc.bound_exponent_sum(LORENZ, 1, method="shifted", degree=4),
    "dimension": lambda: lc.bound_dimension(LORENZ),
    "shifted dimension": lambda: lc.bound_dimension(LORENZ, method="shifted", degree=4),
    "separate": lambda: lc.bound_dimension(LORENZ, combined=False),
    "average": lambda: lc.bound_average(LORENZ, "z"),
    "split": lambda: lc.bound_exponent_sum(PITCHFORK, 1),
    "symmetric": lambda: lc.bound_exponent_sum(lc.systems.triaxial(), 1, tangent_degree=0),
}
SHARP = [name for name in RECIPES if name != "symmetric"]


@cache
def certificate(name):
    return RECIPES[name]().certificate


def text(number):
    return f"{number.numerator}/{number.denominator}"


def scale(container, key, factor):
    container[key] = text(Fraction(container[key]) * Fraction(factor))


def proofs(data):
    return [p for entry in data["proofs"] for p in (entry if isinstance(entry, list) else [entry])]


def assert_rejected(data, match="does not prove|malformed"):
    with pytest.raises(lc.CertificateError, match=match):
        lc.verify(lc.Certificate.of(data))


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_a_saved_certificate_proves_the_same_claim(name, tmp_path):
    certificate(name).save(tmp_path / "bound.cert")
    assert lc.verify(tmp_path / "bound.cert") == certificate(name).claim
    assert lc.verify(lc.Certificate.of(certificate(name).data)) == certificate(name).claim


def test_the_claim_states_its_hypotheses():
    words = str(certificate("dimension").claim)
    for part in (
        "dz/dt = x*y - 8/3*z",
        "holds for every trajectory.",
        "d_L <= 2.4013",
        "M_3 < 0",
        "<= z <=",
    ):
        assert part in words
    words = str(certificate("symmetric").claim)
    assert "every trajectory that stays in the region for ever" in words and "+ 2 >= 0" in words


@pytest.mark.slow
@pytest.mark.parametrize("name", SHARP)
@pytest.mark.parametrize("consistently", [False, True])
def test_a_bound_lowered_below_the_truth(name, consistently):
    data = certificate(name).data
    scale(data["claim"], "value", "0.9999")
    for proof in proofs(data) if consistently else ():
        scale(proof, "rate", "0.999")
        scale(proof, "weight", "0.999")
    assert_rejected(data)


@pytest.mark.parametrize("name", SHARP)
def test_each_coefficient_of_the_equations_matters(name):
    original = certificate(name).data
    for i, f in enumerate(original["system"]["field"]):
        for term in range(1, len(f)):
            data = copy.deepcopy(original)
            scale(data["system"]["field"][i][term], 0, "1.01")
            assert_rejected(data)


@pytest.mark.slow
def test_a_proof_does_not_carry_over_to_another_parameter():
    data = certificate("sphere").data
    other = lc.bound_exponent_sum(lc.systems.lorenz(rho=29), 1).certificate.data
    assert_rejected(data | {"system": other["system"]})
    assert_rejected(data | {"system": other["system"], "enclosure": other["enclosure"]})


@pytest.mark.parametrize("part", ["inequalities", "equalities"])
def test_a_larger_domain(part):
    data = certificate("symmetric").data
    scale(data["system"][part][0][-1], 0, 2)
    assert_rejected(data)
    data["system"][part] = []
    assert_rejected(data)


@pytest.mark.parametrize("step", [0, -1])
@pytest.mark.parametrize(("part", "factor"), [("radius", "1/2"), ("radius", -1), ("radius", 0)])
def test_a_smaller_box(step, part, factor):
    data = certificate("sphere").data
    scale(data["enclosure"][step][part], 2, factor)
    assert_rejected(data)


@pytest.mark.parametrize("factor", [0, -1, 2])
def test_another_rate_of_absorption(factor):
    data = certificate("sphere").data
    scale(data["enclosure"][0]["trap"], "rate", factor)
    assert_rejected(data)


def test_a_false_or_missing_symmetry():
    data = certificate("symmetric").data
    symmetries = data["proofs"][0]["decrease"]["symmetries"]
    symmetries[1] = [4, 2, 3, 1, *range(5, 13)]
    assert_rejected(data, "constraint that is not known")
    del symmetries[1:]
    assert_rejected(data, "inequality for growth fails")


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_an_altered_factor(name):
    data = certificate(name).data
    squares = proofs(data)[0]["decrease"]["squares"] or proofs(data)[-1]["decrease"]["squares"]
    largest = max(squares, key=lambda term: abs(term["factor"][0][-1]))
    largest["factor"][0][-1] *= 2
    assert_rejected(data)


def test_terms_that_would_prove_anything():
    one, original = [1, [1]], certificate("average").data
    original["claim"]["value"] = 20
    for part, term, fault in [
        ("squares", {"times": one, "basis": [one], "factor": [[1]], "weights": [-9]}, "negative"),
        ("squares", {"times": [-9, [1]], "basis": [one], "factor": [[1]], "weights": [1]}, "known"),
        ("multiples", [one, [-9, [1]]], "known"),
    ]:
        data = copy.deepcopy(original)
        data["proofs"][0]["decrease"][part].append(term)
        assert_rejected(data, fault)


def test_a_shifted_proof_needs_a_positive_quadratic_form():
    data = certificate("shifted").data
    nothing = {"symmetries": [], "squares": [], "multiples": []}
    data["claim"]["value"] = 0
    data["proofs"][0] |= {"rate": 0, "V": [1], "positivity": nothing, "decrease": nothing}
    assert_rejected(data, "positive")
    data["proofs"][0]["V"] = [1, [1]]
    assert_rejected(data, "quadratic")


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("dimension", ["contraction", 0]),
        ("dimension", ["proofs", 0]),
        ("dimension", ["proofs", 0, 0]),
        ("sphere", ["enclosure", 0]),
        ("sphere", ["enclosure", 0, "trap"]),
        ("sphere", ["enclosure", -1, "sides", 3]),
        ("sphere", ["proofs", 0]),
        ("shifted", ["proofs", 0, "positivity"]),
        ("split", ["proofs", 1]),
        ("split", ["projectors", "1", 1]),
    ],
)
def test_a_dropped_part(name, path):
    data = part = certificate(name).data
    for key in path[:-1]:
        part = part[key]
    del part[path[-1]]
    assert_rejected(data)


def test_subspaces_must_be_invariant_and_fill_the_space():
    data = certificate("split").data
    for parts in (data["proofs"], data["projectors"]["1"]):
        parts.reverse()
    assert_rejected(data, "not invariant")
    for parts in (data["proofs"], data["projectors"]["1"]):
        del parts[0]
    data["claim"]["value"] = -3
    assert_rejected(data, "do not fill")


def test_a_state_variable_cannot_pass_for_forcing():
    data = certificate("sphere").data
    data["system"]["dimension"] = 2
    assert_rejected(data, "forcing")


@pytest.mark.parametrize("value", [12.0, True, "12", "1/0", "1e9/1", None, [12]])
def test_only_exact_numbers_are_read(value):
    data = certificate("sphere").data
    data["claim"]["value"] = value
    assert_rejected(data)


def test_unreadable_files_are_refused(tmp_path, monkeypatch):
    content, path = certificate("sphere").content, tmp_path / "bound.cert"
    newer = json.dumps(certificate("sphere").data | {"version": 4}).encode()
    monkeypatch.setattr(file, "LARGEST_FILE", 2**20)
    for stored, words in [
        (content[:-3], "truncated"),
        (content[: len(content) // 2], "truncated"),
        (b"", "not a certificate"),
        (b"[" * 100_000, "not a certificate"),
        (b"{}", "not a lyapcore certificate"),
        (newer, "version 4.*upgrade"),
        (gzip.compress(b" " * 2**21), "larger than the limit"),
        (b" " * 2**21, "larger than the limit"),
    ]:
        path.write_bytes(stored)
        with pytest.raises(lc.CertificateError, match=words):
            lc.verify(path)
    with pytest.raises(lc.CertificateError, match="Cannot read"):
        lc.verify(tmp_path / "missing.cert")


def test_checking_loads_no_numerical_code(tmp_path):
    certificate("sphere").save(path := tmp_path / "bound.cert")
    script = "import sys, lyapcore; lyapcore.verify(sys.argv[1]); print(*sys.modules)"
    root = Path(lc.__file__).parents[1]
    loaded = subprocess.check_output([sys.executable, "-c", script, path], text=True, cwd=root)
    banned = ["numpy", "scipy", "sympy"]
    banned += [f"lyapcore.{part}" for part in ("algebra", "sos", "sdp", "bounds", "dynamics")]
    assert "lyapcore.checker.rules" in loaded.split()
    assert not set(banned) & set(loaded.split())


def by_hand(variables, field, claim, **parts):
    """A certificate for x' = field with V = 0, and no box."""
    nothing = {"symmetries": [], "squares": [], "multiples": []}
    system = {"variables": variables, "dimension": 1, "field": field}
    return {
        "system": system | {"inequalities": [], "equalities": []},
        "claim": claim,
        "enclosure": [],
        "tangent_scale": [1],
        "proofs": [{"V": [1], "decrease": nothing}],
    } | parts


ZERO_MEAN = {"quantity": "average", "observable": [1, [1, 1]], "value": 0}


def test_a_name_cannot_pass_for_a_product():
    data = by_hand(["x", "x·x"], [[1], [1, [-1, 1]]], ZERO_MEAN)
    data["proofs"][0]["V"] = [1, [1, 1]]
    assert lc.verify(lc.Certificate.of(data)).headline == r"mean('x\xb7x') <= 0"


def test_a_repeated_key_is_refused():
    text = json.dumps(certificate("sphere").data).replace('"claim":', '"claim": 0, "claim":')
    with pytest.raises(lc.CertificateError, match="damaged"):
        lc.verify(lc.Certificate(text.encode()))
