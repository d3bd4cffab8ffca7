"""The public interface as a flat mapping from a name to a line that describes it."""

import argparse
import ast
import enum
import inspect
import json
import pkgutil
import runpy
from unittest import mock

import lyapcore as lc
from lyapcore.resources import certificates_folder

IN_FULL = ["lyapcore", "lyapcore.systems", "lyapcore.sos", "lyapcore.sdp", "lyapcore.explorer"]
"""Modules whose `__all__` is public."""
BY_NAME = {
    "lyapcore": "__version__",
    "lyapcore.plots": "use_style plot_attractor plot_orbit",
    "lyapcore.dynamics.survey": "survey",
    "lyapcore.dynamics.sampling": "sample_domain",
    "lyapcore.notebook": "data",
    "lyapcore.paper.cells": "duffing_plan triaxial_plan",
    "lyapcore.paper.figures": "family plot_family",
    "lyapcore.paper.programs": "triaxial_sphere triaxial_tangent",
    "lyapcore.paper.run": "Run",
    "lyapcore.resources": "certificates_folder",
}


def names():
    found = {}
    listed = {module: pkgutil.resolve_name(module).__all__ for module in IN_FULL}
    for module, members in [*listed.items(), *((m, n.split()) for m, n in BY_NAME.items())]:
        for name in members:
            value = getattr(pkgutil.resolve_name(module), name, found)
            if value is not found:
                found[f"{module}.{name}"] = _described(value)
                if inspect.isclass(value):
                    found |= _members(f"{module}.{name}", value)
    return found


def returned():
    """The members of objects that public calls return, wherever their classes are defined."""
    from lyapcore import sdp, sos
    from lyapcore.dynamics.survey import survey
    from lyapcore.explorer import compare
    from lyapcore.paper.cells import duffing_plan
    from lyapcore.paper.run import Run

    system = lc.ODE({"x": "-x"}, domain="x^2 <= 1")
    sweep = lc.sweep([lc.Job(system, "M_1"), lc.Job(system, "M_2")])
    duffing = lc.systems.duffing()
    orbit = lc.periodic_orbit(duffing, [-0.15, 0.015, 0, 1], 6.283185307179586)
    plan = duffing_plan(duffing, [orbit], absorb=True, sphere_degrees=[[8, 8]], shifted_degrees=[])
    table = Run("brief").table(plan)  # This profile solves none of these cells.
    program, region, space = sos.Program(1), sos.Region(1), sos.Space.up_to([1], [1])
    number, module = program.scalar(), sos.Module(region, space)
    constraint = program.require(number - 1, module)
    objects = {
        "ODE": system,
        "Map": lc.Map({"x": "x/2"}),
        "Sweep": sweep,
        "Point": sweep[0],
        "Failure": sweep[1].failure,
        "Cost": lc.estimate_cost(system, 1),
        "Survey": survey(system),
        "Comparison": compare(system),
        "Orbit": orbit,
        "Plan": plan,
        "Cell": plan.cells[0],
        "Table": table,
        "Entry": table.entries[0],
        "Verdict": table.entries[0].verdict,
        "Program": program,
        "Affine": number,
        "Module": module,
        "Constraint": constraint,
        "Presolved": sdp.presolve(program.sdp(number)),
    }
    found = {}
    for name, value in objects.items():
        own = [member for member in getattr(value, "__dict__", ()) if member[0] != "_"]
        found |= {f"{name}.{member}": "attribute" for member in own}
        found |= _members(name, type(value))
    return found


def commands():
    found = {}
    for module in ("lyapcore", "lyapcore.paper"):
        found |= _flags(module, _parser(module))
    return found


def notebooks():
    """Each notebook, and the default of each of its papermill parameters."""
    found = {}
    for path in sorted(certificates_folder().parent.glob("notebooks/*.ipynb")):
        found[path.name] = "notebook"
        for cell in json.loads(path.read_bytes())["cells"]:
            if "parameters" in cell["metadata"].get("tags", ()):
                for line in ast.parse("".join(cell["source"])).body:
                    name = ast.unparse(line.targets[0])
                    found[f"{path.name} {name}"] = ast.unparse(line.value)
    return found


PARTS = {"names": names, "returned": returned, "commands": commands, "notebooks": notebooks}
PROTOCOLS = {f"__{name}__" for name in ["len", "getitem", "iter", "neg", "call"]} | {
    f"__{side}{name}__" for side in ("", "r") for name in ("add", "sub", "mul", "truediv")
}


def _members(prefix, cls):
    if issubclass(cls, enum.Enum):
        return {f"{prefix}.{name}": f"= {m.value!r}" for name, m in cls.__members__.items()}
    ours = [base for base in cls.__mro__ if base.__module__.startswith("lyapcore")]
    fields = {name for base in ours for name in inspect.get_annotations(base)}
    found = {}
    for name in sorted(fields.union(*map(vars, ours))):
        if name in PROTOCOLS:
            found[f"{prefix}.{name}"] = "operator"
        elif name[0] != "_":
            member = inspect.getattr_static(cls, name, None)
            if isinstance(member, classmethod | staticmethod):
                found[f"{prefix}.{name}"] = _arguments(getattr(cls, name))
            elif name not in fields and inspect.isfunction(inspect.unwrap(member)):
                found[f"{prefix}.{name}"] = _arguments(member)
            else:
                found[f"{prefix}.{name}"] = "attribute"
    return found


def _described(value):
    if inspect.isclass(value) and issubclass(value, BaseException):
        return f"error: {' '.join(base.__name__ for base in value.__mro__[1:-3])}".strip()
    if inspect.isclass(value) and issubclass(value, enum.Enum):
        return "enum of str" if issubclass(value, str) else "enum"
    if inspect.isclass(value) or inspect.isfunction(inspect.unwrap(value)):
        return _arguments(value)
    return "module" if inspect.ismodule(value) else "attribute"


def _arguments(function):
    """A signature without annotations or private arguments. A default factory shows as `...`."""
    public = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name[0] != "_"
    ]
    return str(inspect.Signature(public)).replace("<factory>", "...")


def _parser(module):
    """The parser that `python -m module` builds."""
    stop = mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    )
    with stop as parse:
        try:
            runpy.run_module(module, run_name="__main__")
        except SystemExit:
            return parse.call_args.args[0]


def _flags(command, parser):
    found, position = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                found |= _flags(f"{command} {name}", child)
            continue
        kind = type(action).__name__.strip("_").removesuffix("Action").lower()
        line = f"{kind}, nargs {action.nargs}, default {action.default}"
        line = kind if kind in ("help", "version") else line + ", required" * action.required
        position += not action.option_strings
        for flag in action.option_strings or [f"argument {position}"]:
            found[f"{command} {flag}"] = line
            found |= {f"{command} {flag} {choice}": "choice" for choice in action.choices or ()}
    return found
