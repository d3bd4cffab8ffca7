"""Tangent frames, the adjoint method, invariant sets and the mark of a fitted region.

Most certificates here are written by hand, so that a false claim fails for one reason only.
"""

import copy
import json
from fractions import Fraction

import pytest
from flint import fmpq, fmpq_mat

import lyapcore as lc
from lyapcore.algebra.polynomials import ring
from lyapcore.checker import arithmetic, budget
from lyapcore.checker.claim import OBSERVED
from lyapcore.proofs.certificate import encode

HAIR = fmpq(1, 10**30)
ONE = [[1, 0], [0, 1]]


def verified(data):
    return lc.verify(lc.Certificate.of(encode(data)))


def assert_rejected(data, match):
    with pytest.raises(lc.CertificateError, match=match):
        verified(data)


def shown(size, squares=(), multiples=()):
    """The decomposition with these terms weight * times * root^2, and these multiples."""
    terms = [{"times": g, "basis": [p], "factor": [[1]], "weights": [w]} for w, g, p in squares]
    return {"symmetries": [[*range(1, size + 1)]], "squares": terms, "multiples": [*multiples]}


def stated(field, claim, inequalities=(), equalities=(), dimension=None):
    n = dimension or len(field)
    system = {"variables": [*"xyz"][: len(field)], "dimension": n, "field": field}
    return {
        "system": system | {"inequalities": inequalities, "equalities": equalities},
        "claim": claim,
        "enclosure": [],
        "tangent_scale": [1] * n,
    }


def planar(A, value, proofs, **parts):
    """The claim M_1 <= value for x' = A x."""
    x, y = ring(2).gens()
    claim = {"quantity": "sum", "k": 1, "value": value}
    data = stated([a * x + b * y for a, b in A], claim)
    return data | {"projectors": {"1": [ONE]}, "proofs": proofs} | parts


_, _, a, b = ring(4).gens()
UNIT, CIRCLE = a**0, a**2 + b**2 - 1
SHEAR = [[-1, 4], [0, -2]]
"""Its exponents are -1 and -2, with the eigenvectors (1, 0) and (-4, 1)."""


def sphere(rate, decrease):
    return {"method": "sphere", "weight": 0, "rate": rate, "V": 0 * a, "decrease": decrease}


def framed(rate=-1, **parts):
    proof = sphere(rate, shown(4, [(1, UNIT, b)], [(CIRCLE, UNIT)]))
    return planar(SHEAR, rate, [proof], tangent_frame=[[1, -4], [0, 1]]) | parts


def adjoint(above=0):
    """V is the sum of the covector's squared values on the two eigenvectors."""
    c, rate = b - 4 * a, fmpq(-1) + above
    proof = {"method": "adjoint", "weight": 0, "rate": rate, "V": a**2 + c**2}
    squares = [(fmpq(1, 19), UNIT, 19 * b - 80 * a), (fmpq(41, 19), UNIT, a)]
    proof["positivity"] = shown(4, [(w / 20, g, p) for w, g, p in squares], [(CIRCLE, UNIT / 20)])
    more = 2 * fmpq(above)  # The slack is 2 c^2 + more * V.
    squares = [(2, UNIT, c), *((more * w / 20, g, p) for w, g, p in squares)]
    proof["decrease"] = shown(4, squares, [(CIRCLE, more * UNIT / 20)])
    return planar(SHEAR, rate, [proof])


def test_a_frame_of_eigenvectors_proves_the_exponent_exactly():
    assert verified(framed()).exact == -1
    assert verified(framed(tangent_scale=[2, 1], tangent_frame=[["1/2", -2], [0, 1]])).exact == -1
    assert_rejected(framed(-1 - HAIR), "growth fails")


@pytest.mark.parametrize("frame", [ONE, [[1, 0], [-4, 1]], [[1, 4], [0, 1]], [[-4, 1], [1, 0]]])
def test_a_proof_does_not_carry_over_to_another_frame(frame):
    assert_rejected(framed(tangent_frame=frame), "not exact")


@pytest.mark.parametrize("frame", [[[-4, -4], [1, 1]], [[0, 0], [0, 0]]])
def test_a_frame_cannot_hide_a_direction(frame):
    assert_rejected(framed(tangent_frame=frame), "no basis")


def tangent_to_levels(rate, relation, multiplier):
    """x + y is conserved, and M_1 = 2. In this frame the tangent vectors have 3a + b = 0."""
    x, y = ring(2).gens()
    along = sphere(rate, shown(4, multiples=[(CIRCLE, -rate * UNIT), (relation, multiplier)]))
    across = sphere(0, shown(3)) | {"V": [1]}
    restriction = {"blades": False, "conserved": [x + y], "independence": shown(2)}
    parts = {"tangent_frame": [[1, 0], [2, 1]], "restriction": restriction}
    return planar([[1, -1], [-1, 1]], rate, [along, across], **parts)


def test_gradients_are_taken_along_the_frame():
    assert verified(tangent_to_levels(2, 3 * a + b, a - b)).exact == 2
    assert_rejected(tangent_to_levels(0, a + b, a - 3 * b), "not known to hold")


@pytest.mark.parametrize("above", [0, HAIR])
def test_the_adjoint_method_proves_the_exponent_exactly(above):
    claim = verified(adjoint(above))
    assert claim.exact == Fraction(str(above)) - 1 and claim.method == "adjoint"


def test_the_adjoint_method_proves_nothing_lower():
    assert_rejected(adjoint(-HAIR), "negative weight")
    data = adjoint()
    data["claim"]["value"] = -1 - HAIR
    assert_rejected(data, "too low")
    data["proofs"][0]["rate"] = -1 - HAIR
    assert_rejected(data, "not exact")


def test_an_adjoint_proof_is_no_shifted_one_and_needs_a_positive_form():
    for change, fault in [
        ({"method": "shifted"}, "not exact"),
        ({"method": "Adjoint"}, "unknown"),
        ({"weight": "1/2"}, "weight"),
        ({"V": a**2 + b}, "quadratic"),
        ({"V": 0 * a, "positivity": shown(4), "decrease": shown(4)}, "positive"),
    ]:
        data = adjoint()
        data["proofs"][0] |= change
        assert_rejected(data, fault)


def on_a_line(rate):
    """An adjoint proof, with V = w^2, for a piece with one component and this exponent."""
    w = ring(3).gens()[2]
    positivity = shown(3, multiples=[(w**2 - 1, w**0)])
    proof = {"method": "adjoint", "weight": 0, "rate": rate, "V": w**2}
    return proof | {"positivity": positivity, "decrease": shown(3)}


def test_the_adjoint_method_needs_every_piece_in_the_order_of_the_vectors():
    first, second = [[1, 0], [0, 0]], [[0, 0], [0, 1]]
    data = planar(SHEAR, -1, [on_a_line(-1), on_a_line(-2)], projectors={"1": [first, second]})
    assert verified(data).exact == -1
    assert_rejected(data | {"projectors": {"1": [second, first]}}, "not invariant")
    assert_rejected(data | {"proofs": [on_a_line(-2)] * 2}, "not exact")


def test_a_dimension_from_two_adjoint_sums():
    """The exponents are 1 and -3, so d_L = 4/3."""
    projectors = {"1": [[[1, 0], [0, 0]], [[0, 0], [0, 1]]], "2": [[[1]]]}
    parts = {"projectors": projectors, "contraction": [on_a_line(-2)]}
    data = planar([[1, 5], [0, -3]], 0, [on_a_line(1), on_a_line(-3)], **parts)
    claim = {"quantity": "dimension", "k": 1, "value": fmpq(4, 3)}
    assert verified(data | {"claim": claim}).exact == Fraction(4, 3)
    assert_rejected(data | {"claim": claim | {"value": fmpq(4, 3) - HAIR}}, "too low")

    w = ring(4).gens()[2]
    pair = on_a_line(0) | {"weight": "1/3", "V": w**2}
    pair["positivity"] = shown(4, multiples=[(w**2 - 1, w**0)])
    data["proofs"][0] = [pair]
    assert_rejected(data | {"claim": claim}, "covectors")


def test_covectors_do_not_inherit_a_restriction():
    data = tangent_to_levels(2, 3 * a + b, a - b)
    positivity = shown(4, multiples=[(CIRCLE, UNIT)])
    data["proofs"][0] |= {"method": "adjoint", "V": CIRCLE + 1, "positivity": positivity}
    assert_rejected(data, "covectors")


@pytest.mark.slow
def test_the_solver_finds_an_adjoint_proof_just_above_a_known_exponent():
    focus = lc.ODE({"x": "-x + 4y", "y": "-x - 2y"}, domain="x^2 + y^2 <= 1")
    bound = lc.bound_exponent_sum(focus, method="adjoint", degree=0)
    assert bound.certificate.claim.method == "adjoint" and -1.5 <= bound.value < -1.4999
    data = bound.certificate.data
    data["claim"]["value"] = data["proofs"][0]["rate"] = fmpq(-3, 2) - HAIR
    assert_rejected(data, "growth fails")


(u,) = ring(1).gens()


def trivial(field, **domain):
    """The claim mean(0) <= 0, to carry an invariant set."""
    claim = {"quantity": "average", "observable": [1], "value": 0}
    return stated(field, claim, **domain) | {"proofs": [{"V": [1], "decrease": shown(len(field))}]}


def kept(field=2 - u, **changes):
    """On 0 <= x <= 4, where W is negative for 1 < x < 3, and also far outside."""
    g, one = 4 - (u - 2) ** 2, u**0
    box = {"centre": [2], "radius": [2], "ball": shown(1, [(fmpq(1, 4), g, one)])}
    decrease = shown(1, [(fmpq(1, 4), one, u), (fmpq(3, 4), 1 - u**2, u)])
    proof = {"W": u**2 - (1 + u**4) / 4, "rate": 1, "decrease": decrease}
    proof |= {"weights": ["1/4"], "walls": [shown(1)], "point": ["5/2"]}
    return trivial([field], inequalities=[g]) | {"enclosure": [box], "invariant": proof | changes}


def test_an_invariant_set_is_put_into_words():
    data = kept()
    claim = verified(data)
    assert claim.invariant and "not part of the claim" not in str(claim)
    assert claim.remarks == (
        "It is proved that the trajectory from x = 5/2, and all that start near enough to it "
        "in the region, stay in the region for ever.",
    )
    del data["invariant"]
    claim = verified(data)
    assert not claim.invariant and not claim.remarks and "not part of the claim" in str(claim)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"field": u - 2}, "turn positive"),
        ({"rate": 9}, "turn positive"),
        ({"field": u**0, "W": -(u**0), "rate": 0, "decrease": shown(1)}, "edge"),
        ({"field": u**0, "W": 0 * u, "decrease": shown(1), "weights": [0]}, "edge"),
        ({"weights": [-1]}, "edge"),
        ({"weights": [], "walls": []}, "missing"),
        ({"point": ["1/2"]}, "point"),
        ({"point": [4]}, "point"),
        ({"point": [8]}, "point"),
    ],
)
def test_an_altered_invariant_set(changes, fault):
    assert_rejected(kept(**changes), fault)


def test_an_invariant_set_may_not_touch_the_edge():
    """Under x' = 0 the inequality g + W >= 0 holds with W = -g, but not strictly."""
    assert_rejected(kept(0 * u, W=u**2 - 1, rate=0, decrease=shown(1)), "edge")


def test_an_invariant_set_needs_a_box_around_the_whole_domain():
    """Without a box, x' = x^2 would blow up. Within a trap, W is checked only inside it."""
    everywhere = {"W": -(u**0), "rate": 0, "decrease": shown(1), "weights": [], "walls": []}
    assert_rejected(trivial([u**2]) | {"invariant": everywhere | {"point": [1]}}, "whole domain")
    data = kept()
    data["enclosure"].append({"centre": [0], "radius": [1], "ball": shown(1)})
    trap = {"W": u**2 - 1, "rate": 1, "decrease": shown(1, [(1, u**0, u)])}
    data["enclosure"][1]["trap"] = trap
    assert_rejected(data, "whole domain")


def test_equalities_must_be_conserved_and_hold_at_the_point():
    def on_a_point(field, point):
        box = {"centre": [0], "radius": [1], "ball": shown(1, multiples=[(u, -u)])}
        proof = {"W": -(u**0), "rate": 0, "decrease": shown(1), "weights": [], "walls": []}
        parts = {"enclosure": [box], "invariant": proof | {"point": [point]}}
        return trivial([field], equalities=[u]) | parts

    assert verified(on_a_point(0 * u, 0)).invariant
    assert_rejected(on_a_point(u**0, 0), "not conserved")
    assert_rejected(on_a_point(0 * u, "1/2"), "point")


@pytest.mark.parametrize("names", [("x", "sin_t", "cos_t"), ("x", "cos_t", "sin_t"), "xtc"])
def test_the_point_gives_the_forcing_as_the_equations_show_it(names):
    x, s, c = ring(3).gens()
    g, circle, one = 1 - x**2, s**2 + c**2 - 1, x**0
    data = trivial([s / 4 - x, c, -s], inequalities=[g], equalities=[circle], dimension=1)
    ball = shown(3, [(fmpq(1, 4), g, one)], [(circle, -one / 4)])
    data["enclosure"] = [{"centre": [0] * 3, "radius": [2] * 3, "ball": ball}]
    proof = {"W": x**2 - one / 8, "rate": 1, "decrease": shown(3, [(1, one, x - s / 4)])}
    data["invariant"] = proof | {"weights": ["1/4"], "walls": [shown(3)], "point": [0, 0, 1]}
    data["system"]["variables"] = [*names]
    assert "from x = 0, sin(t) = 0, cos(t) = 1 (phase included)," in str(verified(data))
    data["invariant"]["point"] = [0, 0, 0]
    assert_rejected(data, "point")


def test_the_mark_of_a_fitted_region_adds_a_note_and_nothing_else():
    data = kept()
    del data["invariant"]
    plain, marked = verified(data | {"fitted": False}), verified(data | {"fitted": True})
    assert marked.remarks == (OBSERVED,) and OBSERVED.startswith("The certificate notes")
    assert str(marked).replace(f"{OBSERVED}\n", "") == str(plain) and not marked.invariant
    assert_rejected(framed(fitted=True), "no fitted region")
    for mark in (1, 0, "yes", []):
        assert_rejected(data | {"fitted": mark}, "no fitted region")


def test_version_1_is_read():
    assert verified(trivial([u]) | {"version": 1}) == verified(trivial([u]))


def places(part, path=()):
    """The paths to a part and to everything in it."""
    yield path
    if isinstance(part, dict | list):
        for key in part if isinstance(part, dict) else range(len(part)):
            yield from places(part[key], (*path, key))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "key"), [(framed, "tangent_frame"), (kept, "invariant"), (adjoint, "proofs")]
)
def test_nonsense_in_any_place_is_refused_with_a_certificate_error(make, key):
    original = lc.Certificate.of(encode(make())).data
    for *path, last in places(original[key], (key,)):
        for nonsense in (None, 0.5, True, "1/0", {}, [[[None]]]):
            data = part = copy.deepcopy(original)
            for step in path:
                part = part[step]
            part[last] = nonsense
            with pytest.raises(lc.CertificateError):
                lc.verify(lc.Certificate(json.dumps(data).encode()))


def test_a_costly_frame_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr("lyapcore.checker.rules.fmpq_mat", None)
    data = trivial([[1]] * 60) | {"tangent_scale": [f"{'7' * 999}/{'3' * 19000}"] * 60}
    data["system"]["variables"] = [f"x{i}" for i in range(60)]
    assert_rejected(data | {"tangent_frame": [[3] * 60] * 60}, "limit of")


def test_an_inverse_is_paid_for(monkeypatch):
    monkeypatch.setattr(budget, "MOST_WORK", 10**7)
    with budget.budget():
        assert arithmetic.inverse(fmpq_mat([[1, 2], [0, 1]])) == [[1, -2], [0, 1]]
        with pytest.raises(lc.CertificateError, match="units of work"):
            arithmetic.inverse(fmpq_mat.hilbert(20, 20))


def test_a_costly_point_is_refused():
    wall = shown(1, [(1, u**0, (2 + 2 * u) ** 50)])
    data = kept(weights=["1/4", 1], walls=[shown(1), wall])
    data["system"]["inequalities"].append(9 + u**100)
    assert verified(data).invariant
    data["invariant"]["point"] = ["1/" + "7" * 19000]
    assert_rejected(data, "limit of")
