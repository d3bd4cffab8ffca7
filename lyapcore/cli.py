"""The command line: `lyapcore COMMAND ...`."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import import_module

from lyapcore.commands import BAD_INPUT, INTERRUPTED
from lyapcore.errors import LyapcoreError
from lyapcore.version import VERSION

COMMANDS = ["analyze", "reproduce", "verify", "notebooks"]


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="lyapcore",
        description="Proved upper bounds on Lyapunov exponents and attractor dimension.",
    )
    parser.add_argument("--version", action="version", version=f"lyapcore {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"lyapcore.commands.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    arguments = parser.parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A console may lack Greek letters.
    try:
        return int(arguments.run(arguments))
    except LyapcoreError as error:
        print(f"lyapcore: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("lyapcore: interrupted.", file=sys.stderr)
        return INTERRUPTED
