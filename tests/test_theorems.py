"""Two-sided theorems: which pairs make one, and how it is written."""

import re
import shutil
import subprocess
from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest

import lyapcore as lc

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


def test_an_orbit_is_tested_against_the_domain_of_the_bound():
    outside, inside = map(lc.prove_orbit, lc.equilibria(lc.Map(HENON)))
    bound = lc.bound_exponent_sum(lc.Map(HENON, domain=["x^2 <= 1", "y^2 <= 1"]), digits=2)
    assert "per iteration" in str(lc.Theorem.of(inside, bound))
    with pytest.raises(lc.InputError, match="leaves the domain"):
        lc.Theorem.of(outside, bound)


@cache
def oddly_named():
    names = ["a_b_c", "é", "θ", "input"]
    equations = {x: f"-sqrt(2)*{x}" for x in names}
    system = lc.ODE(equations, domain=" + ".join(f"{x}^2" for x in names) + " <= 1")
    return lc.Theorem.of(lc.prove_orbit(lc.equilibria(system)[0]), lc.bound_exponent_sum(system))


def test_names_stay_text_and_rounding_is_stated_once():
    theorem = oddly_named()
    latex = theorem.latex
    assert str(theorem).count("sqrt(2) by") == latex.count("sqrt(2) by") == 1
    assert latex.isascii() and r"a\_b\_c" in latex and r"\textbackslash{}xe9" in latex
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
