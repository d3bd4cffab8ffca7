"""A proof about the dimension, put together from proofs about two sums without another solve."""

from dataclasses import replace

from flint import fmpq

from lyapcore.algebra.polynomials import fraction, rational
from lyapcore.analysis.ledger import DIMENSION, Ledger
from lyapcore.bounds.growth import quotable
from lyapcore.bounds.result import Bound
from lyapcore.certificates.claim import float_above
from lyapcore.certificates.file import Certificate
from lyapcore.certificates.witness import encode


def dimension_from_sums(ledger: Ledger) -> Bound | None:
    """d_L <= k + B_k / (B_k - B_(k+1)) where B_(k+1) < 0, if that improves on the ledger."""
    bounds, options = ledger.bounds, []
    for k in range(ledger.system.dimension):
        if ledger.upper(k + 1) < 0 and (k == 0 or k in bounds):
            growth = rational(max(ledger.upper(k), 0.0)) if k else fmpq(0)
            value = quotable(k + growth / (growth - rational(ledger.upper(k + 1))))
            options += [(value, k)] if value < k + 1 else []
    if not options or float(min(options)[0]) >= ledger.upper(DIMENSION):
        return None
    value, k = min(options)
    source, contracting = bounds[k or 1], bounds[k + 1].certificate
    assert source.certificate and contracting
    data, other = source.certificate.data, contracting.data
    certificate = Certificate.of(
        data
        | {
            "claim": encode({"quantity": "dimension", "k": k, "value": value}),
            "projectors": data["projectors"] | other["projectors"],
            "contraction": other["proofs"],
            "proofs": data["proofs"] if k else [],
        }
    )
    return replace(
        source,
        quantity=DIMENSION,
        value=float_above(fraction(value)),
        method="sums",
        scope=certificate.claim.scope,  # Runs the exact check.
        certificate=certificate,
    )


def sums_can_close(ledger: Ledger) -> bool:
    """Whether that formula would close the gap if both bounds fell to their witnesses."""
    if not ledger.values:
        return True
    k = ledger.whole_part
    growth, contraction = max(ledger.lower(k), 0.0) if k else 0.0, ledger.lower(k + 1)
    best = k + growth / (growth - contraction)
    return best <= ledger.lower(DIMENSION) + ledger.tolerance(DIMENSION) / 2
