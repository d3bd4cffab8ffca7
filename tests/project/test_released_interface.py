"""Code that ran on any release still runs: the interface may grow, but loses nothing."""

import ast
import json
import pkgutil
import re
import runpy
from functools import cache
from pathlib import Path
from types import ModuleType

import pytest

import lyapcore as lc

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests" / "released"
SNAPSHOTS = {"0.1.0": RELEASED / "interface.json", "0.2.0": RELEASED / "0.2.0" / "interface.json"}
PARTS = runpy.run_path(str(RELEASED / "interface.py"))["PARTS"]


@cache
def today(part):
    return PARTS[part]()


def arguments(signature):
    """Each argument's place, which is its index or else its kind, and its default or None."""
    parsed = ast.parse(f"def f{signature}: pass").body[0].args
    ordered = [*parsed.posonlyargs, *parsed.args]
    defaults = [None] * (len(ordered) - len(parsed.defaults)) + parsed.defaults
    found = {
        a.arg: ((i, a in parsed.posonlyargs), default and ast.unparse(default))
        for i, (a, default) in enumerate(zip(ordered, defaults))
    }
    for a, default in zip(parsed.kwonlyargs, parsed.kw_defaults):
        found[a.arg] = "keyword", default and ast.unparse(default)
    return found | {s: (s, "()") for s, a in [("*", parsed.vararg), ("**", parsed.kwarg)] if a}


def keeps(old, new):
    """Whether what `new` describes serves every use of what `old` describes."""
    if new is None or new == old:
        return new == old
    if old.startswith("error:") and new.startswith("error:"):
        return set(old.split()) <= set(new.split())
    if not (old.startswith("(") and new.startswith("(")):
        return False
    before, after = arguments(old), arguments(new)
    optional = all(after[name][1] is not None for name in after.keys() - before.keys())
    return optional and before.items() <= after.items()


@pytest.mark.parametrize("release", SNAPSHOTS)
@pytest.mark.parametrize("part", PARTS)
def test_the_released_interface_is_kept(part, release):
    old, new = json.loads(SNAPSHOTS[release].read_bytes())[part], today(part)
    broken = [
        f"{name}: was {line}, is {new.get(name, 'missing')}"
        for name, line in old.items()
        if not keeps(line, new.get(name))
    ]
    if part == "commands":
        added = new.keys() - old.keys()
        known = [name for name in added if f"{' '.join(name.split()[:2])} --help" in old]
        broken += [f"{name}: is new and required" for name in known if "required" in new[name]]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        ("(a, b=1, *, c=2)", True),
        ("(a, b=1, e=0, *, d=None, c=2)", True),
        ("(a, e=0, b=1, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, /, b=1, *, c=2)", False),
        ("(x, b=1, *, c=2)", False),
        ("(a, b=1, *, c=3)", False),
        ("(a, b=1)", False),
        ("attribute", False),
        (None, False),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(new, kept):
    assert keeps("(a, b=1, *, c=2)", new) is kept


def text_of(path):
    text = path.read_text("utf-8")
    if path.suffix != ".ipynb":
        return text
    return "\n".join("".join(cell["source"]) for cell in json.loads(text)["cells"])


def modules_in(text):
    """The modules that a text's imports and dotted paths lead to."""
    text = text.replace("help(lc.name)", "")  # A placeholder.
    paths = re.findall(r"(?<![\w/.])(?:lyapcore|lc)((?:\.[A-Za-z_]\w*)+)", text)
    for module, names in re.findall(r"from lyapcore([\w.]*) import (\([^)]*|.*)", text):
        paths += [f"{module}.{name}" for name in re.findall(r"(?:^\(?|,)\s*(\w+)", names)]
    modules = set()
    for path in paths:
        module = lc.__name__
        for name in path.split(".")[1:]:
            try:
                if not isinstance(pkgutil.resolve_name(f"{module}.{name}"), ModuleType):
                    break
            except (ImportError, AttributeError):
                module += f".{name} (which does not exist)"
                break
            module += f".{name}"
        modules.add(module)
    return modules


def test_the_docs_and_notebooks_use_only_modules_that_the_api_page_names():
    public = modules_in(text_of(ROOT / "docs" / "api.md"))
    assert not [module for module in public if "does not exist" in module]
    public |= {module.rpartition(".")[0] for module in public}
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    unnamed = [f"{p.name}: {m}" for p in pages for m in modules_in(text_of(p)) - public]
    assert not unnamed, "\n".join(sorted(unnamed))
