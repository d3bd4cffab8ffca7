"""The stored certificates of the slow cells."""

from dataclasses import replace
from pathlib import Path

from lyapcore.certificates.claim import Claim
from lyapcore.certificates.file import Certificate
from lyapcore.errors import CertificateError, InputError
from lyapcore.jobs import Store
from lyapcore.paper.cells import Cell, Plan


def claim_for(cell: Cell, certificate: Certificate) -> Claim:
    """What a job's certificate proves, if it passes the exact check and is for this very cell."""
    claim = cell.own(certificate).claim
    if not replace(cell.job, quantity=cell.quantity).is_about(claim):
        raise CertificateError(
            f"It proves {claim.headline} for its own equations and domain, which is not this "
            f"cell's bound on {cell.quantity} of the {cell.job.system.name} system."
        )
    if (found := (claim.method, claim.degree, claim.tangent_degree)) != cell.place[:3]:
        raise CertificateError(
            f"It has the method and degrees {found}, and this cell has {cell.place[:3]}."
        )
    return claim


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
