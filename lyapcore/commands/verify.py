"""Check certificates and proofs of orbits, and print what they prove, alone and together."""

import argparse
import sys
from dataclasses import dataclass, field
from textwrap import indent
from types import SimpleNamespace
from typing import Generic, TypeVar

from lyapcore.checker.claim import Claim
from lyapcore.checker.file import read, verify
from lyapcore.checker.periodic.claim import OrbitClaim
from lyapcore.errors import CertificateError, InputError

C = TypeVar("C")
ALONE = "An orbit joins only a bound on M_k or d_L for the same equations."


@dataclass(frozen=True)
class Checked(Generic[C]):
    """A file and what it proves. Copies of it are equal, as one witness is often saved twice."""

    content: bytes
    name: str = field(compare=False)
    claim: C = field(compare=False)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a certificate, or an orbit's proof"
    )


def run(arguments: argparse.Namespace) -> int:
    """Every file is checked. The exit status is 1 if any is rejected, or an orbit fails to join."""
    status, bounds, orbits = 0, list[Checked[Claim]](), list[Checked[OrbitClaim]]()
    for file in arguments.files:
        try:
            content = read(file)
            claim = verify(SimpleNamespace(content=content))
        except CertificateError as error:
            print(f"{file}: REJECTED. {error}", file=sys.stderr, flush=True)
            status = 1
            continue
        _show(f"{file}: proved {claim.summary}", claim)
        if isinstance(claim, Claim):
            bounds.append(Checked(content, file, claim))
        else:
            orbits.append(Checked(content, file, claim))
    if bounds and orbits and not _join(bounds, [*dict.fromkeys(orbits)]):
        status = 1
    return status


def _join(bounds: list[Checked[Claim]], orbits: list[Checked[OrbitClaim]]) -> bool:
    """Print each bound's theorem with the best of the orbits, and say what does not join.

    False if an orbit joins none of the bounds for its equations. Files of different systems
    may be checked in one call, so a file without a partner is no failure.
    """
    from lyapcore.proofs.theorem import encloses, joined  # loads NumPy and Numba

    tried, accepted = set[object](), set[object]()
    for bound in bounds:
        theorems = {}
        for orbit in orbits:
            if orbit.claim.equations != bound.claim.equations or not encloses(bound.claim):
                continue
            tried |= {bound, orbit}
            pair = f"{bound.name} and {orbit.name}"
            try:
                theorems[pair] = joined(orbit, bound)
                accepted.add(orbit)
            except (InputError, CertificateError) as error:
                print(f"{pair}: NOT JOINED. {error}", flush=True)
        if theorems:
            pair, best = max(theorems.items(), key=lambda item: item[1].low)
            _show(f"{pair}: together prove {best._summary}", best)
    for files in (bounds, orbits):
        for file in files:
            if file not in tried:
                print(f"{file.name}: NOT JOINED to any of these files. {ALONE}")
    return tried.intersection(orbits) == accepted


def _show(heading: str, statement: object) -> None:
    print(heading)
    print(indent(str(statement), "    "), flush=True)
