"""Plain XPPAUT files are read as XPPAUT reads them, and what is not supported is named."""

import json
import re
from pathlib import Path

import pytest

import lyapcore as lc
from lyapcore.cli import main

NEURON = """# Morris and Lecar's neuron
" a note {I=0}
params v1=-1.2, v2 = 18 gCa=4.4
p I=1e2,idle
number E=2e-1
!half=v2/36
minf(V)=half*(1+TANH((v-V1)/v2))
ica = gca*minf(v)*(v-120)
dV/dt=i-ica-\\
  w*(v+84)
w' = e*(Minf(v+1)-w)*cos(T)   # forced
aux current=ica
set rest {i=0}
V(0)=-60/2
@ total=100, meth=cvode t0=0
done
anything at all
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "model.ode").write_text(text)
        return lc.load(tmp_path / "model.ode")

    return load


def test_a_file_with_every_part(load):
    system = load(NEURON)
    meant = lc.ODE("""
        V' = 100 - 2.2(1 + tanh((V + 1.2)/18))(V - 120) - w*(V + 84)
        w' = 0.2((1 + tanh((V + 2.2)/18))/2 - w)*cos(t)
    """)
    assert system.equations == meant.equations and system.around == (-30, 0)
    assert (system.parameters["gCa"], system.parameters["idle"]) == (pytest.approx(4.4), 0)
    assert system.with_parameters(v2=9).parameters["half"] == 0.25


@pytest.mark.parametrize(
    "text",
    ["x(t+1)=y\ny(t+1)=x/2", "x'=y\ndy/dt=x/2\n@ METH=Discrete", "x'=y\ny(T + 1)=x/2\n@ meth=d"],
)
def test_maps(load, text):
    assert load(text) == lc.Map("x' = y; y' = x/2") and load(text).around == ()


def test_advice_leads_to_the_equations(load):
    assert load("!b=8/3\nx'=-b*x\nx(0)=1/4").field == lc.ODE("x' = -8/3*x").field


def test_toml_under_this_suffix_still_opens(load):
    assert load('[equations]\nx = "-x"') == load('equations = "x\' = -x"') == lc.ODE("x' = -x")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("global 1 x-1 {x=0}", "uses global"),
        ("g 1 x-1 {x=0}", "uses g,"),
        ("wiener w", "uses wiener"),
        ("table h h.tab", "uses table"),
        ("markov z 2", "uses markov"),
        ("u[1..4]'=-u[j]", "uses an array"),
        ("y'=delay(x,1)", "uses delay"),
        ("y'=if(x>0)then(1)else(0)", "uses if"),
        ("y(t)=int{exp(-t)#x}", "uses int"),
        ("0=x+y", "uses 0="),
        ("#include more.ode", "uses #include"),
        ("@ fold=x", "the option fold"),
        ("@ t0=10", "the option t0"),
        ("y'=heav(x)", "jumps"),
        ("par b=8/3", "!b=8/3"),
        ("par X=1", "defined twice"),
        ("init y=1", "y has a starting value, but no equation"),
        ("y(t+1)=x", "both a flow and a map"),
        ("x+1", "this kind of line"),
    ],
)
def test_what_is_not_supported_is_named(load, line, words):
    with pytest.raises(lc.InputError, match=rf"model\.ode: .*{re.escape(words)}"):
        load(f"x'=-x\n{line}\n")


def test_the_example_in_the_manual(load):
    manual = (Path(__file__).parents[2] / "docs" / "notation.md").read_text(encoding="utf-8")
    system = load(re.search(r"```text\n(par .*?)```", manual, re.DOTALL)[1])
    assert (system.variables, system.around) == (("v", "w"), (-1, 1))


def test_the_command_works_around_the_starting_point(tmp_path, capsys):
    path = tmp_path / "wells.ode"
    path.write_text("x'=-x*(x-1)*(x-3)\ninit x=2.5\ndone\n")
    assert main(["analyze", str(path), "-k", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["sums"]["1"]
    assert found["witness"]["point"] == pytest.approx([3]) and -6 <= found["upper"] < -5.99
