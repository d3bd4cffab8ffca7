"""Running a notebook through papermill, on this interpreter."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import papermill
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

import lyapcore.resources as resources
from lyapcore.progress import Relay

TABLES = {"duffing": ("table1", "table1_absorbing"), "triaxial": ("table2",)}
"""The notebooks, and the tables that each writes."""


class _OwnKernel(AsyncKernelManager):
    """Looks for no installed kernels, so that `python3` is the interpreter now running."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if zmq.has("curve"):
            self.transport_encryption = "auto"


def execute(name: str, copy: Path, parameters: Mapping[str, Any]) -> str | None:
    """Run a notebook, relaying its progress, and save it as `copy`. Returns its error, if any."""
    source, relay = resources.notebooks_folder() / f"{name}.ipynb", Relay(sys.stderr)
    try:
        papermill.execute_notebook(
            _literal(source),
            _literal(copy),
            dict(parameters),
            kernel_name="python3",
            kernel_manager_class=_OwnKernel,
            progress_bar=False,
            stderr_file=relay,
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == "KeyboardInterrupt":
            raise KeyboardInterrupt from None
        return f"{error.ename}: {error.evalue}"
    except RuntimeError as error:
        return f"Its kernel ended, perhaps for lack of memory ({error}). Run again to resume."
    finally:
        relay.erase()
    return None


def _literal(path: Path) -> str:
    """papermill would read braces in a path as fields to fill."""
    return str(path).replace("{", "{{").replace("}", "}}")
