"""Check certificates and proofs of orbits, and print what each proves."""

import argparse
import sys
from textwrap import indent

from lyapcore.checker.file import verify
from lyapcore.errors import CertificateError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a certificate, or an orbit's proof"
    )


def run(arguments: argparse.Namespace) -> int:
    """Every file is checked. The exit status is 1 if any is rejected."""
    status = 0
    for file in arguments.files:
        try:
            claim = verify(file)
        except CertificateError as error:
            print(f"{file}: REJECTED. {error}", file=sys.stderr, flush=True)
            status = 1
        else:
            print(f"{file}: proved {claim.summary}")
            print(indent(str(claim), "    "), flush=True)
    return status
