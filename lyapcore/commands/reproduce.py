"""Reproduce the tables and figures of Parker and Goluskin (arXiv:2510.14870)."""

import argparse
import sys
from pathlib import Path

import lyapcore.resources as resources
from lyapcore.errors import InputError
from lyapcore.paper import PROFILES
from lyapcore.storage import writing_to


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--profile",
        choices=PROFILES,
        default="quick",
        help="quick (the default) solves the cheap cells and checks stored certificates of the "
        "others; brief does less of both; full solves every cell, which takes hours",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results"),
        metavar="DIR",
        help="where to write, and where a stopped run resumes (default: results)",
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")
    parser.add_argument("--solver", default="builtin", metavar="NAME", help="default: builtin")


def run(arguments: argparse.Namespace) -> int:
    """Both notebooks run. The exit status is 1 if a cell fails, or a notebook does."""
    resources.require_extra("notebooks", "This command needs Jupyter", "ipykernel", "papermill")
    if arguments.scheduler:
        resources.require_extra("dask", "--scheduler needs Dask", "distributed")
    from lyapcore.paper.execution import TABLES, execute
    from lyapcore.paper.table import Table
    from lyapcore.sdp import check_solver

    check_solver(arguments.solver)
    out = _prepared(arguments.out, [name for names in TABLES.values() for name in names])
    parameters = {name: getattr(arguments, name) for name in ("profile", "scheduler", "solver")}
    problems, not_run = [], 0
    for i, (notebook, names) in enumerate(TABLES.items(), start=1):
        which = f"{notebook}.ipynb ({i} of {len(TABLES)})"
        print(f"Running {which} with the {arguments.profile} profile.", flush=True)
        if error := execute(notebook, out / f"{notebook}.ipynb", parameters | {"out": str(out)}):
            problems.append(f"{notebook}.ipynb stopped. {error}")
        for name in names:
            if not (path := out / f"{name}.json").exists():
                problems.append(f"{name} was not written.")
                continue
            table = Table.load(path)
            print(f"\n{table}\n", flush=True)
            problems += [f"{name}, {e.label}: {e.verdict}. {e.remark}" for e in table.failures]
            not_run += sum(entry.status == "not run" for entry in table.entries)
    print(f"Tables, figures and the executed notebooks are in {arguments.out}.", flush=True)
    if problems:
        print("The reproduction FAILED:", *problems, sep="\n    ", file=sys.stderr)
        return 1
    print("No bound lies below an orbit's value, and none misses its target.")
    if not_run:
        print(f"Cells not run with this profile: {not_run}.")
    return 0


def _prepared(folder: Path, tables: list[str]) -> Path:
    """The output folder, without an earlier run's tables, which must not pass for this one's."""
    if (out := folder.expanduser().resolve()) == resources.notebooks_folder():
        raise InputError(f"--out {folder} would overwrite the notebooks. Choose another folder.")
    with writing_to(folder):
        (out / "cells").mkdir(parents=True, exist_ok=True)
        for name in tables:
            for suffix in ("csv", "json", "md", "tex"):
                (out / f"{name}.{suffix}").unlink(missing_ok=True)
    return out
