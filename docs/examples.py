"""Run the code of the manual and of the docstrings: `make examples`.

The Python blocks of a page run in order, in an empty folder. A block of text right after one is
what it must print, where "..." stands for anything. A block that begins with NOT_RUN is only
compiled. A block that begins with a comment such as "# system.toml" is saved as that file.
"""

import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import lyapcore as lc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
NOT_RUN = "# Not run by the tests"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def in_the_reference(*kinds):
    text = "".join(page.read_text("utf-8") for page in sorted(ROOT.glob("docs/reference/*.rst")))
    return re.findall(rf"^\.\. auto(?:{'|'.join(kinds)}):: (\S+)", text, re.MULTILINE)


def examples_of(name):
    """Those of a function, or of a class and its methods."""
    found = pkgutil.resolve_name(name)
    members = [m for m in dir(found) if m[0] != "_"] if inspect.isclass(found) else []
    owners = [found, *(getattr(found, member) for member in members)]
    texts = dict.fromkeys(inspect.getdoc(owner) or "" for owner in owners)
    parse = doctest.DocTestParser().get_doctest
    return [parse(text, {"lc": lc}, name, None, 0) for text in texts if ">>>" in text]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    with plt.rc_context():
        yield
    plt.close("all")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda page: page.name
)
def test_page(page, capsys):
    names = {"__name__": "example"}
    for language, code, promised in BLOCK.findall(page.read_text("utf-8")):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code, "utf-8")
        elif language == "python":
            program = compile(code, f"a block of {page.name}", "exec")
            if not code.startswith(NOT_RUN):
                exec(program, names)
                printed = capsys.readouterr().out
                matches = doctest.OutputChecker().check_output(promised, printed, LOOSELY)
                assert matches or not promised, f"{code}\nprinted\n{printed}"


@pytest.mark.parametrize(
    "name", [n for n in in_the_reference("function", "class") if examples_of(n)]
)
def test_docstring(name):
    runner = doctest.DocTestRunner(optionflags=LOOSELY, verbose=False)
    assert not sum(runner.run(test).failed for test in examples_of(name))


def test_every_public_function_has_an_example():
    assert [name for name in in_the_reference("function") if not examples_of(name)] == []


@pytest.mark.parametrize("module", ["lyapcore", "lyapcore.systems", "lyapcore.sos", "lyapcore.sdp"])
def test_the_reference_is_complete(module):
    listed = in_the_reference("function", "class", "exception")
    for name in (f"{module}.{name}" for name in pkgutil.resolve_name(module).__all__):
        value = pkgutil.resolve_name(name)
        assert name in listed or not (inspect.isclass(value) or inspect.isfunction(value)), name
