"""The notebooks are committed in a state that nbval can check, and papermill can steer."""

import math
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

FOLDER = Path(__file__).parents[2] / "notebooks"
ABSOLUTE_PATH = re.compile(
    r"(?<![\w.:/<)])/(home|Users|root|tmp|var|work|usr|opt|private|mnt)/|\b[A-Z]:\\Users"
)
REPORTS = {"lc.analyze(": "typical values and fitted regions come from chaotic trajectories"}
UNCOMPARED = {
    "analyze": REPORTS,
    "gallery": REPORTS,
    "duffing": {"lc.lyapunov_spectrum(": "a chaotic trajectory differs between processors"},
    "proof": {
        'solver="SCS", eps=1e-3': "the error of a loose solve differs between builds of SCS",
        "def exact(": "that same error, exactly",
        "proved = exact(": "the bound that follows from that error",
    },
}
"""Words of each cell whose output nbval ignores, and why. The cell's assertions still run."""
each_notebook = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem
)


def read(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def texts(cell):
    yield cell.source
    for output in cell.get("outputs", []):
        yield output.get("text", "")
        yield from (v for k, v in output.get("data", {}).items() if k.startswith("text/"))


def run(folder, *arguments):
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")


@each_notebook
def test_it_was_run_cleanly_and_has_results_to_compare(path):
    notebook = read(path)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert "widgets" not in notebook.metadata
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    assert all(any(output.data.values()) for output in outputs if "data" in output)
    checked = [cell for cell in cells if "nbval-check-output" in cell.metadata.get("tags", [])]
    assert checked and all(cell.outputs for cell in checked)


@each_notebook
def test_each_output_is_compared_or_has_a_reason_not_to_be(path):
    reasons, used = UNCOMPARED.get(path.stem, {}), []
    for cell in code_cells(read(path)):
        if all("image/png" in output.get("data", {}) for output in cell.outputs):
            continue  # nbval compares no picture.
        listed = [words for words in reasons if words in cell.source]
        tags = [tag for tag in cell.metadata.get("tags", []) if tag.startswith("nbval")]
        assert tags == ["nbval-ignore-output" if listed else "nbval-check-output"], cell.source
        assert "NBVAL" not in cell.source
        used += listed
    assert set(used) == set(reasons)


@pytest.mark.parametrize(("name", "count"), [("duffing", 2), ("triaxial", 1)])
def test_the_plain_text_of_the_papers_tables_holds_their_numbers(name, count):
    cells = [c for c in code_cells(read(FOLDER / f"{name}.ipynb")) if "run.table(" in c.source]
    assert len(cells) == count
    for cell in cells:
        (output,) = cell.outputs
        assert "nbval-check-output" in cell.metadata.tags
        assert len(re.findall(r"\d\.[\d\]]{6,7} ", output.data["text/plain"])) > 9


@each_notebook
def test_it_names_no_absolute_path(path):
    assert not [t for cell in read(path).cells for t in texts(cell) if ABSOLUTE_PATH.search(t)]


def test_the_map_links_to_every_notebook_and_no_link_is_broken():
    def links(path):
        prose = "\n".join(cell.source for cell in read(path).cells)
        return set(re.findall(r"\]\((\w+\.ipynb)\)", prose))

    names = {path.name for path in FOLDER.glob("*.ipynb")}
    for_developers = {"core.ipynb"}  # The architecture page leads to it.
    assert links(FOLDER / "start.ipynb") | for_developers == names - {"start.ipynb"}
    architecture = (FOLDER.parent / "docs" / "architecture.md").read_text("utf-8")
    assert all(f"](../notebooks/{name})" in architecture for name in for_developers)
    assert all(links(FOLDER / name) <= names for name in names)


@pytest.mark.slow
def test_nbval_fails_on_an_altered_result_and_on_nothing_else(tmp_path):
    notebook = read(FOLDER / "start.ipynb")
    cells = code_cells(notebook)
    index = next(i for i, c in enumerate(cells) if any("text" in o for o in c.outputs))
    output = cells[index].outputs[0]
    assert "<= 11.8277" in output.text
    output.text = output.text.replace("<= 11.8277", "<= 11.8276")
    nbformat.write(notebook, tmp_path / "altered.ipynb")

    report = run(tmp_path, "pytest", "--nbval-lax", "--nbval-current-env", "-rf").stdout
    assert re.findall(r"FAILED (\w+)\.ipynb::Cell (\d+)", report) == [("altered", str(index))]
    assert f"1 failed, {len(cells) - 1} passed" in report


@pytest.mark.slow
def test_papermill_overrides_change_the_result(tmp_path):
    overrides = ["-p", "beta", "8/3", "-p", "rho", "15", "-p", "sigma", "21/2"]
    finished = run(tmp_path, "papermill", FOLDER / "start.ipynb", "out.ipynb", *overrides)
    assert finished.returncode == 0, finished.stderr
    shown = "\n".join(t for cell in code_cells(read(tmp_path / "out.ipynb")) for t in texts(cell))
    bound = float(re.search(r"M_1 <= ([\d.]+), certified", shown)[1])
    at_origin = (math.sqrt((10.5 - 1) ** 2 + 4 * 10.5 * 15) - 11.5) / 2
    assert at_origin <= bound < at_origin + 1e-5


@pytest.mark.slow
def test_a_long_analysis_shows_a_live_line_in_jupyter_and_then_clears_it():
    from jupyter_client.manager import run_kernel

    code = (
        "import lyapcore as lc, lyapcore.progress\n"
        "lyapcore.progress.REFRESH_SECONDS = 0\n"
        "report = lc.analyze(lc.ODE({'x': 'x - x^3'}))"
    )
    messages = []
    with run_kernel() as kernel:
        kernel.execute_interactive(code, output_hook=messages.append, timeout=300)
    shown = [m["content"]["data"] for m in messages if m["msg_type"] == "update_display_data"]
    assert any("proving a box" in data.get("text/plain", "") for data in shown)
    assert shown[-1] == {"text/plain": ""}
