"""Enclose the exponent sums and the dimension of the system in a file."""

import argparse
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from lyapcore.commands import INTERRUPTED
from lyapcore.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a system, in TOML")
    add("--digits", type=int, default=4, help="to which each gap should close (default: 4)")
    add(
        "--time-limit",
        type=float,
        default=60,
        metavar="SECONDS",
        help="for all the work; inf for none (default: 60)",
    )
    add("-k", "--k", type=int, action="append", help="enclose only this sum M_k; may be repeated")
    add("--dimension", action="store_true", help="with -k, enclose the dimension too")
    add("--solver", default="builtin", help="builtin (default), or a name that CVXPY knows")
    add("--json", action="store_true", help="print the report as JSON")
    add("--out", type=Path, metavar="DIR", help="save the report, certificates and a plot here")


def run(arguments: argparse.Namespace) -> int:
    """An open gap is an answer too, so the exit status is 0 unless Ctrl-C ended the work."""
    from lyapcore.analysis.driver import analyze
    from lyapcore.dynamics.ode import ODE

    system = ODE.load(arguments.file)
    if arguments.out:
        _check_writable(arguments.out)
    with _status_line() as line, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # The report lists them.
        report = analyze(
            system,
            digits=arguments.digits,
            time_limit=arguments.time_limit,
            k=arguments.k,
            dimension=arguments.dimension or None,
            solver=arguments.solver,
            progress=line,
        )
    print(report.to_json() if arguments.json else report, flush=True)
    if arguments.out:
        report.save(arguments.out)
        print(f"Saved in {arguments.out}.", file=sys.stderr)
    return INTERRUPTED if report.interrupted else 0


def _check_writable(directory: Path) -> None:
    """Before the work, so that none is lost."""
    existing = next(p for p in (directory.absolute(), *directory.absolute().parents) if p.exists())
    try:
        TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {directory}: {error.strerror}. Choose another place."
        ) from error


@contextmanager
def _status_line() -> Iterator[Callable[[str], None] | None]:
    """On a terminal, one line that each message overwrites."""

    def show(message: str) -> None:
        width = shutil.get_terminal_size().columns - 1
        print(f"\r{message[:width]:{width}}\r", end="", file=sys.stderr, flush=True)

    if not sys.stderr.isatty():
        yield None
        return
    try:
        yield show
    finally:
        show("")
