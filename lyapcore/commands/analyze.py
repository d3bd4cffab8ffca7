"""Enclose the exponent sums and the dimension of the system in a file."""

import argparse
import re
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path

from lyapcore.arguments import coordinates
from lyapcore.commands import INTERRUPTED
from lyapcore.progress import Relay
from lyapcore.storage import prepare_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # So that -1,2 and -1e-3 are no flags.
    add("file", metavar="FILE", help="a system, in TOML, a .txt file of lines or an .ode file")
    add(
        "--around",
        nargs="+",
        metavar="X",
        help="a point, as 1 1 0 or 1,1,0: analyze the attractor that it goes to",
    )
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
    add("--out", type=Path, metavar="DIR", help="save the report, certificates and plots here")


def run(arguments: argparse.Namespace) -> int:
    """An open gap is an answer too, so the exit status is 0 unless Ctrl-C ended the work."""
    from lyapcore.analysis.loop import analyze
    from lyapcore.model.loading import load

    system = load(arguments.file)
    if arguments.out:
        prepare_folder(arguments.out)
    terminal = Relay(sys.stderr)
    with warnings.catch_warnings(), ExitStack() as cleanup:
        cleanup.callback(terminal.erase)
        warnings.simplefilter("ignore", RuntimeWarning)  # The report lists them.
        report = analyze(
            system,
            around=arguments.around and coordinates(" ".join(arguments.around)),
            digits=arguments.digits,
            time_limit=arguments.time_limit,
            k=arguments.k,
            dimension=arguments.dimension or None,
            solver=arguments.solver,
            progress=terminal.overwrite if sys.stderr.isatty() else None,
        )
    print(report.to_json() if arguments.json else report, flush=True)
    if arguments.out:
        report.save(arguments.out)
        print(f"Saved in {arguments.out}.", file=sys.stderr)
    return INTERRUPTED if report.interrupted else 0
