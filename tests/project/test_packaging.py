"""Ranges and pins agree, extras are optional, and names and links resolve."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import lyapcore as lc
from lyapcore.cli import main

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
FOR_USERS = ("solvers", "notebooks", "dask", "mosek")


def pins(name):
    return dict(re.findall(r"([\w-]+)==([\w.]+)", (ROOT / name).read_text("utf-8")))


def required(*extras):
    """The range of each package that lyapcore with these extras asks for."""
    lines = PROJECT["dependencies"] + [line for extra in extras for line in EXTRAS[extra]]
    ranges = {}
    for found in map(Requirement, lines):
        ours = found.name == "lyapcore"
        ranges |= required(*found.extras) if ours else {found.name: found.specifier}
    return ranges


def without(modules, script, folder):
    """What a script prints where these modules are not installed."""
    start = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n"
    start += f"sys.modules.update(dict.fromkeys({modules.split()}))\n"
    command = [sys.executable, "-c", start + script]
    finished = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    return finished.stdout + finished.stderr


def test_the_conda_environment_has_the_whole_stack():
    wanted = required(*FOR_USERS, "test")
    assert pins("environment.yml") == {name: pins("constraints.txt")[name] for name in wanted}


def test_every_dependency_is_pinned_within_its_range():
    pinned = pins("constraints.txt")
    assert [
        name for name, allowed in required(*EXTRAS).items() if pinned[name] not in allowed
    ] == []


def test_the_lowest_pins_are_the_declared_floors():
    lowest = pins(".ci/lowest.txt")
    declared = {name: str(allowed) for name, allowed in required(*FOR_USERS).items()}
    assert declared == {name: f">={lowest[name]}" for name in declared}


@pytest.mark.parametrize("name", ["constraints.txt", ".ci/lowest.txt"])
def test_a_list_of_pins_holds_nothing_else(name):
    lines = (ROOT / name).read_text("utf-8").splitlines()
    assert [line for line in lines if not re.fullmatch(r"#.*|[\w-]+==[\w.]+", line)] == []


@pytest.mark.slow
def test_the_library_needs_no_extra_and_names_each_that_is_missing(tmp_path):
    assert not {"jupyterlab", "ipykernel", "ipywidgets", "cvxpy"} & required().keys()
    script = """
from lyapcore import *
from lyapcore.cli import main
import lyapcore.paper.__main__ as maintenance
well = ODE({"x": "x - x^3"})
bound_exponent_sum(well).certificate.save("well.cert")
print(main(["verify", "well.cert"]), main(["notebooks", "copies"]), main(["reproduce"]), "statuses")
for use in (
    explore,
    lambda: bound_exponent_sum(well, solver="scs"),
    lambda: maintenance.refresh_notebooks([]),
    lambda: sweep([Job(well, "M_1")], executor="tcp://127.0.0.1:0"),
):
    try:
        use()
    except LyapcoreError as error:
        print(error)
"""
    absent = "cvxpy distributed IPython ipykernel ipywidgets jupyterlab nbformat papermill zmq"
    printed = without(absent, script, tmp_path)
    assert "0 0 2 statuses" in printed
    assert [printed.count(f"lyapcore[{e}]") for e in ("notebooks", "dask", "solvers")] == [4, 1, 1]
    assert not (tmp_path / "results").exists()


def test_the_citation_names_this_version():
    assert f"\nversion: {lc.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_every_public_name_resolves_and_is_documented():
    manual = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in lc.__all__:
        assert getattr(lc, name).__doc__, name
        assert re.search(rf"`(lc\.)?{name}\b", manual), name


def test_importing_loads_nothing_heavy():
    script = "import sys, lyapcore; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT).split()
    assert "lyapcore" in loaded
    assert not {"numpy", "scipy", "sympy", "numba", "matplotlib", "cvxpy"} & set(loaded)


def test_links_between_documents_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]*)?\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.slow
def test_verify_checks_every_file_and_fails_if_one_does(tmp_path, capsys):
    lc.bound_exponent_sum(lc.systems.lorenz(), 3).certificate.save(tmp_path / "good.cert")
    (tmp_path / "bad.cert").write_text("{}")
    assert main(["verify", str(tmp_path / "bad.cert"), str(tmp_path / "good.cert")]) == 1
    out, err = capsys.readouterr()
    assert "bad.cert: REJECTED" in err and "good.cert: proved M_3 <= -13.66666666" in out


def test_copying_the_notebooks_overwrites_nobodys_edits(tmp_path, capsys):
    assert main(["notebooks", str(tmp_path / "new")]) == 0
    copies = {path.name for path in (tmp_path / "new").iterdir()}
    assert copies == {path.name for path in ROOT.glob("notebooks/*.ipynb")} != set()
    (tmp_path / "new" / "start.ipynb").write_text("mine")
    (tmp_path / "new" / "proof.ipynb").unlink()
    capsys.readouterr()
    assert main(["notebooks", str(tmp_path / "new")]) == 0
    assert (tmp_path / "new" / "start.ipynb").read_text() == "mine"
    out = capsys.readouterr().out
    assert "start.ipynb: kept yours" in out and "proof.ipynb: copied" in out
    assert main(["notebooks", str(tmp_path / "new" / "start.ipynb")]) == 2
