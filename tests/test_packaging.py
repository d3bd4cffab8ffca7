"""The pins agree with each other, the namespace is whole, and the README's example runs."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import lyapcore as lc
from lyapcore.cli import main

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def pins(name):
    return set(re.findall(r"[\w-]+==[\w.]+", (ROOT / name).read_text("utf-8")))


def test_the_conda_environment_has_the_projects_dependencies():
    assert pins("environment.yml") == set(PROJECT["dependencies"])


def test_every_dependency_is_pinned_as_in_the_constraints():
    extras = [pin for extra in PROJECT["optional-dependencies"].values() for pin in extra]
    assert set(PROJECT["dependencies"] + extras) <= pins("constraints.txt")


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
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]*)?\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_readmes_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    readme = (ROOT / "README.md").read_text("utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    (tmp_path / "example.py").write_text(example, "utf-8")
    printed = subprocess.check_output([sys.executable, "example.py"], text=True)
    promised = re.findall(r"print\(.*#\s*(.*)", example)
    assert promised and all(line in printed for line in promised)
    assert main(["verify", *map(str, tmp_path.glob("*.cert"))]) == 0
    assert "proved d_L <= 2.4013" in capsys.readouterr().out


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
