"""Bounds on the dimension that follow from the ledger's bounds on two sums, with no program."""

from contextlib import suppress
from dataclasses import replace

from flint import fmpq

from lyapcore.algebra.polynomials import rational
from lyapcore.analysis.ledger import Ledger
from lyapcore.bounds.neutral import why_withheld
from lyapcore.bounds.result import DIMENSION, M
from lyapcore.bounds.solving import quotable
from lyapcore.dynamics.trajectories import dimension_of_sums
from lyapcore.errors import CertificateError
from lyapcore.proofs.certificate import join_sums


def contracts(ledger: Ledger, k: int) -> bool:
    """Whether M_k < 0 is proved, and so firmly that a bound on d_L may rest on it."""
    return ledger.upper(M(k)) < 0 and not withheld(ledger, k)


def withheld(ledger: Ledger, k: int) -> str:
    """Why no bound on d_L may rest on a negative bound on M_k; nothing if one may."""
    rate = ledger.upper(M(k))
    return why_withheld(ledger.system, k, rate) if rate < 0 else ""


def enter_joined_bound(ledger: Ledger) -> None:
    """Enter d_L <= k + B_k / (B_k - B_(k+1)) where B_(k+1) < 0, if that is an improvement."""
    options = []
    for k in range(ledger.system.dimension):
        if contracts(ledger, k + 1) and (k == 0 or M(k) in ledger.bounds):
            growth = rational(max(ledger.upper(M(k)), 0.0)) if k else fmpq(0)
            value = quotable(dimension_of_sums([growth] * k + [rational(ledger.upper(M(k + 1)))]))
            options += [(value, k)] if value < k + 1 else []
    if not options or float(min(options)[0]) >= ledger.upper(DIMENSION):
        return
    value, k = min(options)
    source, contracting = ledger.bounds[M(k or 1)], ledger.bounds[M(k + 1)].certificate
    assert source.certificate and contracting
    certificate = join_sums(source.certificate, contracting, k, value)
    with suppress(CertificateError):
        claim = certificate.claim  # Runs the exact check.
        joined = replace(source, quantity=claim.quantity, value=claim.value, scope=claim.scope)
        ledger.add_bound(DIMENSION, replace(joined, method="sums", certificate=certificate))


def sums_can_close(ledger: Ledger) -> bool:
    """Whether that formula would close the gap if both bounds fell to their witnesses."""
    if not ledger.values:
        return True
    k = ledger.whole_part
    growth = max(ledger.lower(M(k)), 0.0) if k else 0.0
    best = dimension_of_sums([growth] * k + [ledger.lower(M(k + 1))])
    return bool(best <= ledger.lower(DIMENSION) + ledger.tolerance(DIMENSION) / 2)
