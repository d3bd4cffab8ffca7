"""For maintainers: refresh certificates/, figures/ and the outputs of the notebooks."""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import lyapcore.cli as cli
import lyapcore.resources as resources
import lyapcore.systems as systems
from lyapcore.batch.store import Store
from lyapcore.commands import BAD_INPUT
from lyapcore.errors import InputError, LyapcoreError
from lyapcore.orbits.search import section_orbits
from lyapcore.paper.cells import Plan, claim_for, triaxial_plan

COMPARED, UNCOMPARED = "nbval-check-output", "nbval-ignore-output"


def store_certificates(plan: Plan, results: Path, folder: Path) -> dict[str, str]:
    """Copy the slow cells' certificates from the cells/ of a run. Says what became of each."""
    if not (results / "cells").is_dir():
        raise InputError(f"{results} has no folder cells. Name the --out folder of a full run.")
    store, outcomes = Store(results / "cells"), {}
    for cell in plan.cells:
        if not cell.stored or cell.stored in outcomes:
            continue
        if (bound := store.load(cell.job)) and (certificate := bound.certificate):
            outcomes[cell.stored] = claim_for(cell, certificate).headline
            certificate.save(folder / cell.stored)
        else:
            outcomes[cell.stored] = "left as it was: the run has no certificate for it"
    return outcomes


def refresh_certificates(results: Path) -> int:
    triaxial = systems.triaxial()
    plan = triaxial_plan(triaxial, section_orbits(triaxial, "x3"))
    for file, outcome in store_certificates(plan, results, resources.certificates_folder()).items():
        print(f"{file}: {outcome}")
    return 0


def refresh_notebooks(names: Sequence[str]) -> int:
    """Run these notebooks, or else the paper's two, until one fails."""
    resources.require_extra("notebooks", "This command needs Jupyter", "ipykernel", "papermill")
    from lyapcore.paper.execution import TABLES

    known = sorted(path.stem for path in resources.notebooks_folder().glob("*.ipynb"))
    stems = [Path(name).stem for name in names] or list(TABLES)
    if unknown := [stem for stem in stems if stem not in known]:
        raise InputError(f"There is no notebook {unknown[0]!r}. Choose from {', '.join(known)}.")
    return int(any(map(_refresh_notebook, stems)))


def _refresh_notebook(name: str) -> int:
    """Run it with its defaults. Keep no timings, and mark all but pictures to be compared."""
    import nbformat

    from lyapcore.paper.execution import execute

    with tempfile.TemporaryDirectory() as scratch:
        if error := execute(name, copy := Path(scratch) / f"{name}.ipynb", {}):
            print(f"{name}.ipynb failed, and is left as it was. {error}", file=sys.stderr)
            return 1
        notebook = nbformat.read(copy, as_version=4)
    del notebook.metadata["papermill"]
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if "outputs" in cell:  # A finished line of progress leaves a blank.
            cell.outputs = [o for o in cell.outputs if o.get("data") != {"text/plain": ""}]
        tags = cell.metadata.get("tags", [])
        results = [o for o in cell.get("outputs", []) if "image/png" not in o.get("data", {})]
        if results and not {COMPARED, UNCOMPARED} & set(tags):
            tags.append(COMPARED)
        cell.metadata = {"tags": tags} if tags else {}
    nbformat.write(notebook, resources.notebooks_folder() / f"{name}.ipynb")
    return 0


def refresh_figures() -> int:
    """Run the quick profile from nothing, and keep its tables and figures if it passes."""
    figures = resources.notebooks_folder().parent / "figures"
    with tempfile.TemporaryDirectory() as scratch:
        if status := cli.main(["reproduce", "--out", scratch]):
            return status
        figures.mkdir(exist_ok=True)
        for file in Path(scratch).iterdir():
            if file.suffix in (".csv", ".md", ".tex", ".png", ".pdf"):
                shutil.copyfile(file, figures / file.name)
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m lyapcore.paper")
    parts = parser.add_subparsers(required=True, dest="part")
    parts.add_parser("certificates", help="from a full run").add_argument("results", type=Path)
    notebooks = parts.add_parser("notebooks", help="run them with their defaults, in place")
    notebooks.add_argument(
        "names", nargs="*", default=[], metavar="NAME", help="default: duffing triaxial"
    )
    parts.add_parser("figures", help="from a new run of the quick profile")
    parts.add_parser("outputs", help="notebooks, then figures")
    arguments = parser.parse_args()
    try:
        if arguments.part == "certificates":
            return refresh_certificates(arguments.results)
        if arguments.part != "figures" and refresh_notebooks(getattr(arguments, "names", [])):
            return 1
        return 0 if arguments.part == "notebooks" else refresh_figures()
    except LyapcoreError as error:
        print(f"lyapcore: {error}", file=sys.stderr)
        return BAD_INPUT


if __name__ == "__main__":
    sys.exit(main())
