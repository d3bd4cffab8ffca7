"""Imports follow the flow of data, as docs/architecture.md describes."""

import ast
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "lyapcore"
LAYERS = """
    errors progress compiled checker version resources arguments storage notebook text algebra sdp
    parsing model sos systems dynamics orbits proofs regions cells bounds plots analysis batch
    explorer paper commands cli __main__
""".split()  # noqa: SIM905
ENTRY_POINTS = {"lyapcore.paper.__main__"}
BRANCHES = Counter(dynamics=2, orbits=3, regions=1, cells=4, bounds=2, plots=2)
"""How often each layer above the model may ask whether time is discrete."""


def name_of(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imported_by(module):
    """Every import, wherever it stands: deferred and typing-only ones too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_bytes())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                found.add(name if name in MODULES else node.module)
    return found


IMPORTS = {module: imported_by(module) for module in MODULES}
OURS = {module: names & MODULES.keys() for module, names in IMPORTS.items()}


def layer(module):
    return LAYERS.index(module.split(".")[1])


def test_no_module_imports_the_front():
    assert [module for module, names in OURS.items() if "lyapcore" in names] == []


def test_there_is_no_cycle():
    assert set(TopologicalSorter(OURS).static_order()) == set(MODULES)


def test_no_layer_imports_a_higher_one():
    inner = MODULES.keys() - {"lyapcore", *ENTRY_POINTS}
    assert [(m, name) for m in inner for name in OURS[m] if layer(name) > layer(m)] == []


def test_the_checker_needs_only_the_standard_library_flint_and_the_errors():
    """Only its validated integrator, and the rules for orbits, may use NumPy and Numba."""
    exact = ("lyapcore.checker.", "lyapcore.errors", "flint")
    for module in (m for m in MODULES if m.startswith(exact[:2])):
        floating = ("numpy", "numba", "lyapcore.compiled") if ".validated." in module else ()
        floating += ("numpy",) if ".periodic." in module else ()
        allowed = exact + floating
        for name in IMPORTS[module]:
            assert name.startswith(allowed) or name.split(".")[0] in sys.stdlib_module_names, name


def test_bounds_regions_and_orbits_name_no_kind_of_system():
    for module, path in MODULES.items():
        if module.split(".")[1:2] in (["bounds"], ["regions"], ["orbits"], ["analysis"]):
            tree = ast.parse(path.read_bytes())
            names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
            assert not names & {"ODE", "Flow", "Map", "Iteration", "additive_compound"}, module


def test_few_places_branch_on_the_kind_of_time():
    """A new difference between flows and maps belongs in the law, the stepper or the search."""
    found = Counter(
        module.split(".")[1]
        for module, path in MODULES.items()
        if module != "lyapcore" and layer(module) > LAYERS.index("model")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Attribute) and ast.unparse(node).endswith("law.discrete")
    )
    assert found and not found - BRANCHES
