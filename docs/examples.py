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
    """Each name that the reference lists as one of these kinds, with the text of its options."""
    text = "".join(page.read_text("utf-8") for page in sorted(ROOT.glob("docs/reference/*.rst")))
    entry = rf"^\.\. auto(?:{'|'.join(kinds)}):: (\S+)\n((?: +:.*\n)*)"
    return dict(re.findall(entry, text, re.MULTILINE))


def methods_of(name, options):
    """The public methods of a class, but for those that the reference's options leave out."""
    found = pkgutil.resolve_name(name)
    listed = {key: re.findall(r"\w+", names) for key, names in re.findall(r":(\S+):(.*)", options)}
    for member in [] if "no-members" in listed else dir(found):
        value = getattr(found, member, None)
        function = getattr(value, "__func__", value)  # A class method is bound.
        is_ours = inspect.isfunction(function) and function.__module__.startswith("lyapcore")
        if is_ours and member[0] != "_" and member not in listed.get("exclude-members", []):
            yield member


def code_in(name):
    """The code of the examples in one docstring."""
    text = inspect.getdoc(pkgutil.resolve_name(name)) or ""
    return "".join(example.source for example in doctest.DocTestParser().get_examples(text))


def with_examples():
    """Each function, class and method of the reference that has one. Shared methods count once."""
    names = [*in_the_reference("function", "class")]
    for name, options in in_the_reference("class").items():
        names += [f"{name}.{method}" for method in methods_of(name, options)]
    return [*{code_in(name): name for name in names if code_in(name)}.values()]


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


@pytest.mark.parametrize("name", with_examples())
def test_docstring(name):
    text = inspect.getdoc(pkgutil.resolve_name(name))
    test = doctest.DocTestParser().get_doctest(text, {"lc": lc}, name, None, 0)
    assert not doctest.DocTestRunner(optionflags=LOOSELY, verbose=False).run(test).failed


def test_every_public_function_has_an_example():
    assert [name for name in in_the_reference("function") if not code_in(name)] == []


@pytest.mark.parametrize("name", in_the_reference("class"))
def test_every_public_method_has_an_example(name):
    """It is called in its own example, or in its class's."""
    methods = methods_of(name, in_the_reference("class")[name])
    assert [m for m in methods if f".{m}(" not in code_in(f"{name}.{m}") + code_in(name)] == []


@pytest.mark.parametrize("module", ["lyapcore", "lyapcore.systems", "lyapcore.sos", "lyapcore.sdp"])
def test_the_reference_is_complete(module):
    listed = in_the_reference("function", "class", "exception")
    for name in (f"{module}.{name}" for name in pkgutil.resolve_name(module).__all__):
        value = pkgutil.resolve_name(name)
        assert name in listed or not (inspect.isclass(value) or inspect.isfunction(value)), name
