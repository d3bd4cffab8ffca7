"""`lyapcore reproduce`, with a small notebook in place of the paper's two."""

import io
import json
import os

import nbformat
import pytest

from lyapcore import cli, resources
from lyapcore.errors import InputError
from lyapcore.paper import execution
from lyapcore.paper.__main__ import refresh_notebooks
from lyapcore.progress import Relay

SOURCE = """
from lyapcore.paper.entries import Entry
from lyapcore.progress import status_line
from lyapcore.paper.table import Table

with status_line(True) as show:
    show(f"at work on {profile}")
entry = Entry("sphere", 2, 0, "M_1", 1.0, "", "", "certified", VALUE, "solved now")
Table("small", "A small table", (entry,)).save(out)
"""


@pytest.fixture
def reproduce(tmp_path, monkeypatch):
    monkeypatch.setattr(execution, "TABLES", {"small": ("small",)})
    monkeypatch.setattr(resources, "notebooks_folder", lambda: tmp_path)

    def run(source):
        parameters = "profile = None\nout = None\nscheduler = None\nsolver = None"
        cells = [
            nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]}),
            nbformat.v4.new_code_cell(source),
        ]
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
        nbformat.write(notebook, tmp_path / "small.ipynb")
        return cli.main(["reproduce", "--out", str(tmp_path / "my {results}")])

    return run


@pytest.mark.slow
def test_a_run_passes_on_its_own_kernel_and_leaves_no_progress(
    reproduce, tmp_path, monkeypatch, capsys
):
    (other := tmp_path / "jupyter" / "kernels" / "python3").mkdir(parents=True)
    spec = {"argv": [str(tmp_path / "no-python")], "display_name": "Other", "language": "python"}
    (other / "kernel.json").write_text(json.dumps(spec), "utf-8")
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    assert reproduce(SOURCE.replace("VALUE", "1.5")) == 0
    shown = capsys.readouterr()
    assert "1.500000" in shown.out
    assert "at work on quick" in shown.err
    executed = nbformat.read(tmp_path / "my {results}" / "small.ipynb", as_version=4)
    assert not any(cell.outputs for cell in executed.cells)


@pytest.mark.slow
def test_a_bound_below_an_orbit_fails_the_run(reproduce, capsys):
    assert reproduce(SOURCE.replace("VALUE", "0.999999")) == 1
    assert "small, M_1, sphere (2, 0): BELOW ORBIT" in capsys.readouterr().err


def test_an_error_fails_the_run_and_no_earlier_table_stands_in(reproduce, tmp_path, capsys):
    (earlier := tmp_path / "my {results}" / "small.json").parent.mkdir()
    earlier.write_text("{}", "utf-8")
    assert reproduce("1 / 0") == 1
    errors = capsys.readouterr().err
    assert "ZeroDivisionError" in errors
    assert "small was not written" in errors


@pytest.mark.slow
def test_named_notebooks_are_run_in_place_and_marked_for_comparison(reproduce, tmp_path):
    def cells(name):
        return nbformat.read(tmp_path / f"{name}.ipynb", as_version=4).cells

    reproduce("6 * 7")
    (tmp_path / "other.ipynb").write_bytes((tmp_path / "small.ipynb").read_bytes())
    assert refresh_notebooks(["notebooks/other.ipynb"]) == 0
    assert not cells("small")[1].outputs
    assert cells("other")[1].outputs[0].data["text/plain"] == "42"
    assert [c.metadata for c in cells("other")] == [
        {"tags": ["parameters"]},
        {"tags": ["nbval-check-output"]},
    ]
    assert refresh_notebooks([]) == 0
    assert cells("small")[1].outputs
    with pytest.raises(InputError, match=r"no notebook 'smal'\. Choose from other, small"):
        refresh_notebooks(["smal"])


def test_bad_options_are_refused_at_once(tmp_path, capsys):
    (file := tmp_path / "file").touch()
    assert cli.main(["reproduce", "--out", str(file)]) == cli.BAD_INPUT
    assert cli.main(["reproduce", "--out", str(resources.notebooks_folder())]) == cli.BAD_INPUT
    assert cli.main(["reproduce", "--out", str(tmp_path), "--solver", "mossek"]) == cli.BAD_INPUT
    errors = capsys.readouterr().err
    assert all(words in errors for words in ("Cannot write to", "would overwrite", "mossek"))


def test_a_terminal_shows_progress_in_place(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("shutil.get_terminal_size", lambda: os.terminal_size((7, 24)))
    relay = Relay(terminal := Terminal())
    relay.write("\rone\rtwo")
    relay.write("\ra long line")
    relay.erase()
    assert terminal.getvalue() == "two   \ra long\r      \r"
