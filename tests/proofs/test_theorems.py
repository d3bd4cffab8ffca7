"""Two-sided theorems: which pairs make one, and how it is written."""

import re
import shutil
import subprocess
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import lyapcore as lc
from lyapcore.checker.budget import budget
from lyapcore.checker.periodic.among import check_among
from lyapcore.checker.periodic.space import Unproved
from lyapcore.checker.validated.cover import Cover
from lyapcore.cli import main

HENON = {"x": "1 - 1.4*x^2 + y", "y": "0.3*x"}


@cache
def lorenz():
    system = lc.systems.lorenz()
    return lc.prove_orbit(lc.equilibria(system)[0]), lc.bound_dimension(system)


def test_the_dimension_of_lorenz():
    theorem = lc.Theorem.of(*lorenz())
    assert 2.4013127 < theorem.low <= theorem.high < 2.4013129
    assert re.search(r"2\.4013127\d+ <= sup d_L <= 2\.401312", str(theorem))
    assert "over every trajectory" in str(theorem) and "dz/dt = x*y - 8/3*z" in str(theorem)
    assert r"{d_{L}} \le " in theorem.latex


def test_an_orbit_above_a_bound_is_a_loud_error():
    proof, bound = lorenz()
    wrong = lc.Certificate(bound.certificate.content)
    vars(wrong)["claim"] = replace(bound.certificate.claim, exact=Fraction(12, 5))
    with pytest.raises(lc.ContradictionError, match="Trust neither"):
        lc.Theorem.of(proof, wrong)


def test_pairs_that_make_no_theorem():
    proof, bound = lorenz()
    other = lc.prove_orbit(lc.equilibria(lc.systems.lorenz(rho=29))[0])
    with pytest.raises(lc.InputError, match="different equations"):
        lc.Theorem.of(other, bound)
    with pytest.raises(lc.InputError, match="no mean"):
        lc.Theorem.of(proof, lc.bound_average(lc.systems.lorenz(), "z"))
    with pytest.raises(lc.InputError, match="certified bound"):
        lc.Theorem.of(proof, replace(bound, certificate=None))
    with pytest.raises(lc.InputError, match="prove_orbit"):
        lc.Theorem.of(bound, proof)


@cache
def henon():
    outside, inside = map(lc.prove_orbit, lc.equilibria(lc.Map(HENON)))
    bound = lc.bound_exponent_sum(lc.Map(HENON, domain=["x^2 <= 1", "y^2 <= 1"]), digits=2)
    return bound, inside, outside


@pytest.mark.slow
def test_an_orbit_is_tested_against_the_domain_of_the_bound():
    bound, inside, outside = henon()
    theorem = lc.Theorem.of(inside, bound)
    assert "per iteration" in str(theorem) and "per iteration" in repr(theorem)
    with pytest.raises(lc.InputError, match="leaves the domain"):
        lc.Theorem.of(outside, bound)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (bound, inside, outside), (origin, dimension) = henon(), lorenz()
    proofs = {"henon": bound.certificate, "inside": inside, "outside": outside}
    proofs |= {"lorenz": dimension.certificate, "origin": origin, "copy": origin}
    proofs["wing"] = lc.prove_orbit(lc.equilibria(lc.systems.lorenz())[1])
    for name, proof in proofs.items():
        proof.save(name)


def test_a_theorem_from_files(files, tmp_path):
    assert lc.Theorem.of("origin", tmp_path / "lorenz") == lc.Theorem.of(*lorenz())
    with pytest.raises(lc.CertificateError, match="not the proof of an orbit"):
        lc.Theorem.of("lorenz", "origin")


@pytest.mark.parametrize(
    ("names", "status", "together", "apart"),
    [
        ("henon lorenz", 0, [], []),
        ("inside origin", 0, [], []),
        ("henon outside", 1, [], ["henon and outside"]),
        ("henon outside inside", 1, ["henon and inside"], ["henon and outside"]),
        ("henon origin", 0, [], ["henon", "origin"]),
        ("wing origin copy inside lorenz henon", 0, ["lorenz and origin", "henon and inside"], []),
        ("missing lorenz origin", 1, ["lorenz and origin"], []),
    ],
)
def test_the_command_joins_each_bound_to_its_best_orbit(
    files, capsys, names, status, together, apart
):
    assert main(["verify", *names.split()]) == status
    out = capsys.readouterr().out
    assert re.findall(r"(.*): together prove \S+ <= sup", out) == together
    assert re.findall(r"(.*): NOT JOINED", out) == apart
    assert out.count("take the supremum") == len(together)


@cache
def covered(name):
    """A bound by cells, an orbit in its cover, and one that is not."""
    system, start, period = {
        "map": (lc.Map("x[n+1] = 3.2 x[n] (1 - x[n])"), [0.8], 2),
        "forced": (lc.ODE("x' = x - x^3 + cos(t)/10"), [1], 6.3),
        "cycle": (
            lc.ODE({"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)"}),
            [1, 0],
            6.3,
        ),
        "sink": (lc.ODE("x' = x - x^3"), [1.1], 0),
    }[name]
    bound = lc.bound_exponent_sum(lc.around(system, start), method="cells", digits=1)
    inside = lc.periodic_orbit(system, start, period) if period else None
    inside = inside or max(lc.equilibria(system), key=lambda orbit: orbit.point[0])
    outside = lc.equilibria(system) or [lc.periodic_orbit(system, [-1], period)]
    return bound, lc.prove_orbit(inside), lc.prove_orbit(outside[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["map", "forced", "cycle", "sink"])
def test_an_orbit_is_tested_against_a_cover(name):
    bound, inside, outside = covered(name)
    assert "starts in the cover" in str(lc.Theorem.of(inside, bound))
    with pytest.raises(lc.InputError, match="not seen to enter"):
        lc.Theorem.of(outside, bound)
    with budget():
        check_among(inside.data, bound.certificate.data, traps=False)


@pytest.mark.slow
def test_a_cover_is_stated_in_words_that_fit_it():
    flow, iterated = (lc.Theorem.of(covered(x)[1], covered(x)[0]) for x in ("cycle", "map"))
    assert "spans roughly" in str(flow) and r"\approx" in flow.latex and "A flight" in str(flow)
    assert "flight" not in str(iterated) and "takes the cover into itself" in str(iterated)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["map", "forced", "cycle"])
def test_without_a_trap_every_flight_must_end_in_the_cover(name):
    bound, inside, _ = covered(name)
    data = bound.certificate.data
    with budget():
        cells = Cover.read(data).cells
        rows = np.reshape(data["cover"]["cells"], (len(cells.plane), -1))
        left = cells.centres[:, 0] < (cells.centres[:, 0].min() + cells.centres[:, 0].max()) / 2
        if name == "map":
            data["cover"]["cells"] = rows[left].ravel().tolist()
        else:  # Every flight goes to a copy of its plane that has no cells.
            patches = np.reshape(data["cover"]["patches"], (-1, 5))
            patches[:, 2] += len(data["cover"]["planes"])
            data["cover"]["planes"] *= 2
            data["cover"]["patches"] = patches.ravel().tolist()
        check_among(inside.data, data, traps=True)
        with pytest.raises(Unproved, match="may end outside"):
            check_among(inside.data, data, traps=False)


def test_a_point_on_the_border_of_two_cells_needs_both():
    bound, inside, _ = covered("sink")
    data = bound.certificate.data
    data["cover"] |= {"box": [["1/3", "4/3"]], "planes": [[1, 0]], "patches": [0, 0, 0, 100, 0]}
    with budget():
        data["cover"]["cells"] = [0, 1, 0, 0, 1, 1]
        check_among(inside.data, data, traps=False)
        data["cover"]["cells"] = [0, 1, 0]
        with pytest.raises(Unproved, match="not seen to enter"):
            check_among(inside.data, data, traps=True)


def test_an_orbit_and_a_cover_must_keep_the_same_time():
    """An idle frequency doubles the orbit's unit of time. Misread, its second leg ends at 0.543."""

    def system(*frequencies):
        lift = {"frequencies": [*frequencies], "angles": [], "terms": []}
        rest = {"variables": ["x"], "dimension": 1, "inequalities": [], "equalities": []}
        return rest | {"lift": lift, "right_sides": [[1, [-1, 0], [1, 2]]]}  # -x + cos(t)

    flow = {"ticks": [2**29] * 2, "depth": 15}
    orbit = {"scale": [1, 1], "nodes": [["1/2"]] * 2, "flow": flow, "faces": [], "squares": []}
    proof = lc.OrbitProof.of({"system": system(1, "1/2"), "orbit": orbit})
    assert proof.claim.point[0] == pytest.approx((0.5, 0.5))
    cover = {"box": [["52/100", "1/10"]], "period": 1, "planes": [[1, 0]], "degree": 2}
    cover |= {"accuracy": 20, "patches": [0, 0, 0, 2**16, 0], "cells": [0, 0, 0]}
    with budget(), pytest.raises(Unproved, match="different equations"):
        check_among(proof.data, {"system": system(1), "cover": cover}, traps=True)


@cache
def oddly_named():
    names = ["a_b_c", "é", "θ", "input", "x1", "x_1"]
    equations = {x: f"-sqrt(2)*{x}" for x in names}
    system = lc.ODE(equations, domain=" + ".join(f"{x}^2" for x in names) + " <= 1")
    return lc.Theorem.of(lc.prove_orbit(lc.equilibria(system)[0]), lc.bound_exponent_sum(system))


def test_names_stay_text_and_rounding_is_stated_once():
    theorem = oddly_named()
    latex = theorem.latex
    assert str(theorem).count("sqrt(2) by") == latex.count("sqrt(2) by") == 1
    assert latex.isascii() and r"a\_b\_c" in latex and r"\textbackslash{}xe9" in latex
    assert r"\mbox{x1}" in latex and r"\mbox{x\_1}" in latex
    ours = "begin end raggedright par cdot le ge mathit mathrm mathop nolimits mbox textbackslash"
    assert set(re.findall(r"\\([a-z]+)", latex)) <= {*ours.split(), "theta"}
    assert latex.count("{") == latex.count("}") and latex.count("$") % 2 == 0


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_it_compiles(tmp_path):
    body = "\n\n".join([lc.Theorem.of(*lorenz()).latex, oddly_named().latex])
    page = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "page.tex").write_text(page)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "page.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
