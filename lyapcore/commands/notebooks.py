"""Copy the notebooks into a folder. A file that is already there is never changed."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from lyapcore.resources import install_command, notebooks_folder
from lyapcore.storage import writing_to


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="made if it does not exist")


def run(arguments: argparse.Namespace) -> int:
    folder: Path = arguments.folder
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for source in sorted(notebooks_folder().glob("*.ipynb")):
            print(f"{source.name}: {_copy(source, folder / source.name)}")
    if not find_spec("jupyterlab"):
        print(f"JupyterLab is not installed. Run {install_command('notebooks')}.")
    print(f'Open the first with: jupyter lab "{folder / "start.ipynb"}"')
    return 0


def _copy(source: Path, target: Path) -> str:
    content = source.read_bytes()
    if target.is_file() and target.read_bytes() == content:
        return "already there"
    try:
        with target.open("xb") as file:
            file.write(content)
    except FileExistsError:
        return "kept yours, which differs (move it away to get a fresh copy)"
    return "copied"
