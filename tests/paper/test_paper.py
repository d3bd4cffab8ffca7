"""The paper's tables: their cells, verdicts, stored certificates and files."""

import csv
import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import nextafter, pi

import pytest
from threadpoolctl import threadpool_limits

import lyapcore as lc
from lyapcore import resources
from lyapcore.model import law
from lyapcore.paper import printed
from lyapcore.paper.__main__ import store_certificates
from lyapcore.paper.cells import duffing_plan, triaxial_plan
from lyapcore.paper.entries import Entry, Verdict
from lyapcore.paper.figures import family
from lyapcore.paper.run import Run
from lyapcore.paper.table import Table

DUFFING, TRIAXIAL = lc.systems.duffing(), lc.systems.triaxial()
ENTRY = Entry("sphere", 4, 2, "M_1", 0.42913031, "0.4292", "0.4293", "certified", 0.4291323)


@pytest.fixture(scope="module")
def hump():
    return [lc.periodic_orbit(DUFFING, [-0.15, 0.015, 0, 1], 2 * pi)]


@pytest.fixture(scope="module")
def loops():
    S1 = lc.periodic_orbit(TRIAXIAL, [0.8387, 0, 0, 0, 0, 1.1387], 5.278)
    return [S1, lc.periodic_orbit(TRIAXIAL, [-0.5757, 0.5757, 0, 0.39, 0.39, 0.9019], 4.857)]


def only(plan, *places, **changes):
    cells = [replace(cell, **changes) for cell in plan.cells if cell.place in places]
    return replace(plan, cells=tuple(cells))


def test_the_plans_cover_every_printed_cell(hump, loops):
    table1, table2 = duffing_plan(DUFFING, hump, absorb=False), triaxial_plan(TRIAXIAL, loops)
    assert {c.place: c.printed for c in table1.cells} == printed.DUFFING
    assert {c.place: c.printed for c in table2.cells if c.printed} == printed.TRIAXIAL
    assert (len(printed.DUFFING), len(printed.TRIAXIAL)) == (34, 32)
    blank = [(c.quantity, c.job.quantity, c.target) for c in table2.cells if not c.printed]
    assert blank == [("M_2", "M_2", "0.9216"), ("M_3", "M_3", "0.9480"), ("M_4", "M_2", "0.9216")]
    assert all((resources.certificates_folder() / c.stored).exists() for c in table2.cells)
    assert all(cell.stored or cell.profile in ("brief", "quick") for cell in table2.cells)


def test_other_parameters_have_no_printed_values_targets_or_certificates(hump, loops):
    plans = [
        duffing_plan(lc.systems.duffing(delta="1/4"), hump, absorb=False),
        duffing_plan(lc.systems.duffing(delta="1/4"), hump, absorb=True),
        triaxial_plan(lc.systems.triaxial(energy="1/2"), loops),
    ]
    assert not any(c.printed or c.target or c.stored for plan in plans for c in plan.cells)
    assert duffing_plan(lc.systems.duffing(delta="1/5"), hump, absorb=True).cells[0].printed


def test_degrees_may_be_text(loops):
    plan = triaxial_plan(TRIAXIAL, loops, sphere_degrees="[[6, 0]]", shifted_degrees="2")
    assert {cell.place[:3] for cell in plan.cells} == {("sphere", 6, 0), ("shifted", 2, 2)}


@pytest.mark.parametrize("degrees", [[2, 0], "[[2, -1]]", [[2.5, 0]], "(2, 0)", [[2, 0, 0]], None])
def test_bad_degrees_are_named(loops, degrees):
    with pytest.raises(lc.InputError, match="sphere_degrees"):
        triaxial_plan(TRIAXIAL, loops, sphere_degrees=degrees)


def test_an_unknown_profile_is_named():
    with pytest.raises(lc.InputError, match="brief, quick, full, not 'fast'"):
        Run("fast")


def test_the_orbits_have_families_of_six_and_eight(loops):
    assert [len(family(orbit)) for orbit in loops] == [6, 8]


@pytest.mark.parametrize(
    ("changes", "verdict", "fails"),
    [
        ({}, Verdict.MATCHES, False),
        ({"value": 0.42913031 - 0.9e-7}, Verdict.MATCHES, False),
        ({"value": 0.42913031 - 1.1e-7}, Verdict.BELOW_ORBIT, True),
        ({"value": 0.4, "printed": "", "target": ""}, Verdict.BELOW_ORBIT, True),
        ({"value": 0.429301}, Verdict.MISSED, True),
        ({"value": 0.429301, "target": ""}, Verdict.HIGHER, False),
        ({"printed": "0.4311"}, Verdict.LOWER, False),
        ({"value": None, "status": "no_bound"}, Verdict.MISSED, True),
        ({"value": None, "status": "no_bound", "target": ""}, Verdict.NO_BOUND, False),
        ({"value": None, "status": "not run"}, Verdict.NOT_RUN, False),
        ({"value": None, "status": "failed", "target": ""}, Verdict.FAILED, True),
    ],
)
def test_verdicts(changes, verdict, fails):
    entry = replace(ENTRY, **changes)
    assert (entry.verdict, entry.fails) == (verdict, fails)


@pytest.mark.parametrize(
    ("value", "text", "sharp"),
    [
        (0.4291320001, "0.429133", "0.42913"),
        (nextafter(0.4292, 0), "0.429200", "0.4292"),
        (nextafter(0.5, 1), "0.500001", ""),
        (0.4843, "0.484301", "0.4"),
        (-0.1234567, "-0.123456", ""),
    ],
)
def test_values_are_rounded_up_and_sharp_digits_marked(value, text, sharp):
    entry = replace(ENTRY, value=value)
    assert (entry.text, entry.sharp) == (text, sharp)


@pytest.mark.slow
@pytest.mark.parametrize(("absorb", "status"), [(True, "certified"), (False, "numerical")])
def test_one_wrong_sign_in_a_compound_fails_the_comparison(hump, monkeypatch, absorb, status):
    plan = only(duffing_plan(DUFFING, hump, absorb=absorb), ("sphere", 4, 2, "M_1"))
    (entry,) = Run().table(plan).entries
    assert (entry.status, entry.verdict, entry.text) == (status, Verdict.MATCHES, "0.887898")

    def misprinted(A, k):
        compound = lc.additive_compound(A, k).copy()
        compound[1, 1] = -compound[1, 1]
        return compound

    monkeypatch.setattr(law, "additive_compound", misprinted)
    (entry,) = Run().table(plan).failures
    assert entry.verdict is Verdict.MISSED
    assert ("failed the exact check" in entry.note) == absorb


@pytest.mark.slow
def test_a_run_resumes_and_a_failed_cell_stops_no_other(hump, tmp_path):
    plan = duffing_plan(DUFFING, hump, absorb=True, sphere_degrees=[[40, 40], [2, 0]])
    plan = only(plan, ("sphere", 40, 40, "M_1"), ("sphere", 2, 0, "M_1"))
    with ThreadPoolExecutor(1) as executor:
        first = Run("full", out=tmp_path, scheduler=executor).table(plan)
    assert [entry.status for entry in first.entries] == ["failed", "certified"]
    assert first.entries[1].source == "solved now"
    assert Table.load(tmp_path / "table1_absorbing.json") == first
    huge, small = Run("quick", out=tmp_path).table(plan).entries
    assert (huge.verdict, small) == (Verdict.NOT_RUN, replace(first.entries[1], source="resumed"))


@pytest.fixture(scope="module")
def slow(loops, tmp_path_factory):
    """A cheap cell that plays a slow one, and the folder of a run that solved it."""
    place, results = ("sphere", 2, 0, "M_1"), tmp_path_factory.mktemp("results")
    plan = only(triaxial_plan(TRIAXIAL, loops), place, profile="full", stored="cell.cert")
    Run("full", out=results).table(plan)
    return plan, results


@pytest.fixture
def stored(slow, tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "certificates_folder", lambda: tmp_path)
    assert store_certificates(*slow, tmp_path)["cell.cert"].startswith("M_1 <= 1.2360")
    return tmp_path / "cell.cert"


@pytest.mark.slow
def test_a_stored_certificate_is_checked(slow, stored):
    plan = slow[0]
    (entry,) = Run().table(plan).entries
    assert (entry.status, entry.source, entry.verdict) == ("certified", "checked", "matches")
    assert entry.value == lc.verify(stored).value
    assert Run("brief").table(plan).entries[0].note == "Left to the quick profile."
    stored.unlink()
    assert Run().table(plan).entries[0].verdict is Verdict.NOT_RUN


@pytest.mark.slow
def test_two_cores_fill_the_same_table_as_one(slow, stored, loops, monkeypatch, capsys):
    places = [("sphere", 2, 0, "M_5"), ("shifted", 2, 2, "M_1")]
    cells = slow[0].cells + only(triaxial_plan(TRIAXIAL, loops), *places).cells
    plan, out = replace(slow[0], cells=cells), stored.parent / "out"
    monkeypatch.setattr("lyapcore.sdp.threads.cores_available", lambda: 2)
    with threadpool_limits(1):
        alone = Run().table(plan)
    with threadpool_limits(2):
        assert Run(out=out, progress=True).table(plan) == alone
    assert [entry.source for entry in alone.entries] == ["checked", "solved now", "solved now"]
    shown = capsys.readouterr().err
    assert all(f"{n} of 3 cells left" in shown for n in range(4))
    assert "(100% of work)" in shown and "(0% of work)" in shown

    next(out.glob("cells/*.json")).write_text("damaged")
    with threadpool_limits(1), ThreadPoolExecutor(1) as executor:
        again = Run(out=out, scheduler=executor).table(plan)
    assert sorted(entry.source for entry in again.entries) == ["checked", "resumed", "solved now"]


def test_the_full_profile_reads_no_stored_certificate(slow, stored):
    stored.write_bytes(b"damaged")
    assert Run("full").table(slow[0]).entries[0].verdict is Verdict.MATCHES


@pytest.mark.slow
def test_two_cells_share_one_isotropic_program(loops, tmp_path, monkeypatch):
    plan = triaxial_plan(TRIAXIAL, loops, sphere_degrees=[[4, 2]], shifted_degrees=[])
    places = [("sphere", 2, 0, quantity) for quantity in ("M_2", "M_4")]
    cheap = {"degree": 2, "tangent_degree": 0}
    cells = [
        replace(c, place=place, target="", job=replace(c.job, options=c.job.options | cheap))
        for c, place in zip(plan.cells[1::2], places)
    ]
    plan = replace(plan, cells=tuple(cells))
    solved = Run("full", out=tmp_path).table(plan).entries
    assert [entry.source for entry in solved] == ["solved now", "solved now"]
    assert len([*tmp_path.glob("cells/*.json")]) == 1
    assert list(store_certificates(plan, tmp_path, tmp_path)) == ["triaxial-sphere-k2-4-2.cert"]
    monkeypatch.setattr(resources, "certificates_folder", lambda: tmp_path)
    checked = Run().table(plan).entries
    assert checked == tuple(replace(entry, source="checked") for entry in solved)
    assert all(e.status == "certified" and "isotropic blades" in e.note for e in checked)

    unrestricted = lc.bound_exponent_sum(TRIAXIAL, 2, split=False, **cheap).certificate
    for certificate, statuses in [
        (unrestricted, ["certified", "failed"]),
        (lc.Certificate.of({}), ["failed", "failed"]),
    ]:
        certificate.save(tmp_path / cells[1].stored)
        assert [entry.status for entry in Run().table(plan).entries] == statuses


def test_a_damaged_certificate_is_a_failure(slow, stored):
    stored.write_bytes(stored.read_bytes()[:-20])
    (entry,) = Run().table(slow[0]).failures
    assert entry.value is None
    assert "cell.cert is rejected" in entry.note


@pytest.mark.slow
@pytest.mark.parametrize(
    ("energy", "place", "words"),
    [
        (1, ("sphere", 2, 0, "M_5"), "not this cell's bound on M_5"),
        (2, ("sphere", 2, 0, "M_1"), "for its own equations and domain"),
        (1, ("sphere", 4, 0, "M_1"), "method and degrees"),
        (1, ("sphere", 2, 2, "M_1"), "method and degrees"),
        (1, ("shifted", 2, 2, "M_1"), "method and degrees"),
    ],
)
def test_the_certificate_of_another_cell_is_a_failure(loops, stored, energy, place, words):
    plan = triaxial_plan(lc.systems.triaxial(energy=energy), loops)
    (entry,) = Run().table(only(plan, place, profile="full", stored=stored.name)).failures
    assert words in entry.note


@pytest.fixture
def awkward(tmp_path):
    note = "=1 <b>x_1</b> | 50% & #2 {a} $b$ ~c^d \\end β"
    failed = replace(ENTRY, quantity="M_2", status="failed", value=None, note=note)
    table = Table("table", "A table of M_k", (ENTRY, failed))
    table.save(tmp_path)
    return table


def test_every_format_shows_the_comparison_and_keeps_text_as_text(awkward, tmp_path):
    markdown, latex = ((tmp_path / f"table.{s}").read_text("utf-8") for s in ("md", "tex"))
    assert "[0.42913]3  0.4292   0.4291303" in str(awkward)
    assert r"\underline{0.42913}3 & 0.4292 & 0.4291303" in latex
    for text in (markdown, awkward._repr_html_()):
        assert all(part in text for part in ("<ins>0.42913</ins>3", "0.4292", "0.4291303"))
        assert "<b>x" not in text
    with (tmp_path / "table.csv").open(encoding="utf-8", newline="") as file:
        first, second = csv.DictReader(file)
    assert (first["value"], first["verdict"], second["value"]) == ("0.429133", "matches", "")
    assert first["sharp"] == "0.42914"
    assert second["note"] == "'" + awkward.entries[1].note


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(awkward, tmp_path):
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_an_orbit_is_never_shown_above_a_bound():
    table = Table("table", "Duffing", (replace(ENTRY, orbit=0.88789738, value=0.88789739),))
    assert "0.8878973 " in str(table) and "orbit 0.8878973<" in table._repr_html_()


def test_a_newer_table_is_refused(tmp_path):
    (path := tmp_path / "table.json").write_text(json.dumps({"version": 2}), "utf-8")
    with pytest.raises(lc.InputError, match="version 2"):
        Table.load(path)
