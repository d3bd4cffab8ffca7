"""Restricted k-vectors lose no exponent, and the checker confirms each hypothesis."""

from functools import cache

import pytest

import lyapcore as lc

WELL = lc.ODE.hamiltonian(
    "(p^2 + s^2 + q^2 + r^2)/2 + q^2*r^2",
    ["q", "r"],
    ["p", "s"],
    energy=1,
    domain=["p^2 + s^2 + q^2 + r^2 <= 2"],
)
SHIFTED = {"method": "shifted", "digits": 3}


@cache
def attained(k):
    return max(orbit.sums[k] for orbit in lc.find_orbits(WELL, attempts=20))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "restrict", "options"),
    [
        (2, ["decomposable"], {}),
        (2, ["isotropic"], {}),
        (3, ["isotropic"], {}),
        (1, ["conserved"], SHIFTED),
        (2, ["conserved"], SHIFTED),
        (2, ["conserved", "decomposable"], {"tangent_degree": 0}),
    ],
)
def test_a_restricted_bound_lies_between_an_orbit_and_the_unrestricted_one(k, restrict, options):
    lower = attained(k)
    bound = lc.bound_exponent_sum(WELL, k, restrict=restrict, lower=lower, **options)
    whole = lc.bound_exponent_sum(WELL, k, split=False, lower=lower, **options)
    assert bound.status == "certified"
    assert 0.1 < lower <= bound.value <= whole.value + 1e-7


@pytest.mark.slow
def test_only_an_isotropic_proof_serves_for_the_complementary_sum():
    def restated(restrict):
        data = lc.bound_exponent_sum(WELL, 1, restrict=restrict).certificate.data
        data["claim"]["k"] = 3
        return lc.verify(lc.Certificate.of(data))

    claim, direct = restated("isotropic"), lc.bound_exponent_sum(WELL, 3, restrict="isotropic")
    assert (claim.quantity, claim.value) == ("M_3", direct.value)
    with pytest.raises(lc.CertificateError):
        restated("decomposable")


def test_the_rows_fall_as_the_varieties_dimensions_say():
    def rows(k, restrict):
        triaxial = lc.systems.triaxial()
        return lc.estimate_cost(triaxial, k, degree=4, split=False, restrict=restrict).rows

    assert rows(2, "isotropic") / rows(2, ()) == pytest.approx(1274 / 3060, rel=0.02)


@pytest.mark.parametrize("name", ["isotropic", "conserved"])
def test_a_system_without_the_structure_gets_no_bound(name):
    bound = lc.bound_exponent_sum(lc.systems.lorenz(), 1, restrict=name)
    assert bound.status == "no_bound" and name in bound.reason


def test_a_gradient_that_vanishes_in_the_domain_is_not_used():
    saddle = lc.ODE({"q": "p", "p": "q - q^3"}, domain=["q^2 + p^2 <= 4"])
    assert lc.bound_exponent_sum(saddle, 1, restrict="conserved").status == "no_bound"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("restrict", "change", "fault"),
    [
        (
            "isotropic",
            {"form": [[0, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 0, 1], [0, 0, -1, 0]]},
            "prese",
        ),
        ("isotropic", {"form": [[0] * 4] * 4}, "not symplectic"),
        ("conserved", {"conserved": [[1, [1, 0]]]}, "not conserved"),
        ("conserved", {"conserved": [[1, [1]]]}, "dependent"),
        ("conserved", {"conserved": []}, "missing or left over"),
    ],
)
def test_a_false_hypothesis_is_rejected(restrict, change, fault):
    data = lc.bound_exponent_sum(WELL, 2, tangent_degree=0, restrict=restrict).certificate.data
    data["restriction"] |= change
    with pytest.raises(lc.CertificateError, match=fault):
        lc.verify(lc.Certificate.of(data))


@pytest.mark.slow
def test_analyze_restricts_the_middle_sum_of_a_hamiltonian_system():
    lines = []

    def until_proved(line):
        lines.append(line)
        if "is proved" in line and any("isotropic" in seen for seen in lines):
            raise KeyboardInterrupt

    report = lc.analyze(WELL, k=2, time_limit=None, progress=until_proved)
    assert report.interrupted and report.sums[2].lower <= report.sums[2].upper
    assert any("isotropic: checking" in line for line in lines)


@pytest.mark.slow
def test_the_checker_applies_an_alias_that_the_file_leaves_out():
    data = lc.bound_exponent_sum(WELL, 2, restrict="isotropic").certificate.data
    listed = [h for h, _ in data["proofs"][0]["decrease"]["multiples"]]
    assert listed and all(len(h[1]) > 2 for h in listed)
    del data["restriction"]["form"]
    with pytest.raises(lc.CertificateError, match="inequality for growth fails"):
        lc.verify(lc.Certificate.of(data))


@pytest.mark.slow
@pytest.mark.parametrize("equalities", [["x = y"], ["x = y", "x = -z"], ["x = y", "z = 1"]])
def test_equal_coordinates_in_a_domain_lose_no_proof(equalities):
    field = {v: f"{v} - {v}^3" for v in "xyz"}
    system = lc.ODE(field, domain=["x^2 + y^2 + z^2 <= 4", *equalities])
    bound = lc.bound_average(system, "x*y", degree=4)
    assert bound.status == "certified" and 1 <= bound.value < 1 + 1e-6
