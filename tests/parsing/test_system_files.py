"""System files read the same however they were saved, and bad ones are refused."""

import re
from fractions import Fraction
from pathlib import Path

import pytest

from lyapcore import ODE, InputError

GREEK = """version = 1
name = "Lorenz"
domain = ["x² + y² <= 10000"]
symmetries = [{x = "-x", y = "-y"}]
[equations]
x = "σ·(y - x)"  # σ = 10 is the Prandtl number
y = "x(ρ - z) - y"
z = "x y - β z"
[parameters]
σ = 10
"ρ" = 28.0
β = "8/3"
"""
WESTERN = 'name = "Rössler"\n[equations]\nx = "µ × x² – ß"\n[parameters]\n"µ" = 0.1\nß = 1\n'


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "system.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return ODE.load(path)

    return load


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1253"]
)
def test_encodings_and_line_ends(load, encoding, newline):
    assert load(GREEK.replace("\n", newline).encode(encoding)) == ODE(
        {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"},
        {"σ": 10, "ρ": 28, "β": "8/3"},
        "x**2 + y**2 <= 10000",
        symmetries=[{"x": "-x", "y": "-y"}],
    )


@pytest.mark.parametrize("text", [WESTERN, WESTERN.replace("×", "*")])
def test_the_western_code_page(load, text):
    system = load(text.encode("cp1252"))
    assert (system, system.name) == (load(text), "Rössler")


def test_a_code_page_is_not_guessed_where_the_equations_depend_on_it(load):
    text = '[equations]\nx = "x ÷ a"\n[parameters]\na = 2\nchi = 3\n'
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load(text.encode("cp1252"))


def test_pasted_spaces(load):
    assert load(GREEK.replace(" ", "\u00a0")) == load(GREEK)


def test_floats_are_exact(load):
    system = load("[equations]\nx = 1e-3\n[parameters]\na = 0.100_000_000_000_000_000_01")
    assert system.parameters["a"] == Fraction(10**19 + 1, 10**20)
    assert system.field[0] * 1000 == 1


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", r"no \[equations\]"),
        ("version = 2\nnovelty = 1", "version 2.*Upgrade"),
        ('version = "1"', "Write version = 1"),
        ('[equation]\nx = "-x"', "'equation' is unknown. Did you mean equations"),
        ("equations = 1", "Make it a table"),
        ('equations = ["-x"]', "is no equation"),
        ('[equations]\nx = "-x"\ndomain = ["x <= 1"]', "Move it to the top"),
        ('[equations]\nx = "-x"\n[parameters]\nb = 8/3', "line 4.*'b = 8/3'.*quotes"),
        ('[equations]\nx = "-x"\nx = "x"', "line 3|end of document"),
        ('[equations]\nx = "-y"', "equation for x.*'y' is unknown"),
        ("[equations]\nx = nan", "finite"),
        ("[equations]\nx = 1e999999999", "limit"),
        ("[equations]\nx = " + "9" * 5000, "too long"),
        ("domain = " + "[" * 5000, "nested"),
        ("a." * 100_000 + "a = 1", "dotted"),
        ("name = 3\n[equations]\nx = 1", "name is 3"),
        ('name = "Hénon"\n'.encode() + b"# \xe9", "Line 2.*UTF-8"),
        ("#" * 1_000_001, "limit"),
        (b"\xff\xfe\x00\xd8x", "encoding"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_bad_files_are_refused(load, content, words):
    with pytest.raises(InputError, match=rf"system\.toml: .*({words})"):
        load(content)


def test_a_missing_file_is_refused(tmp_path):
    for path in (tmp_path / "missing.toml", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            ODE.load(path)


def test_the_examples_in_the_manual(load):
    manual = (Path(__file__).parents[2] / "docs" / "notation.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert load(example).variables == ("x", "y")
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)), {})
