"""The cells of the paper's tables: what to solve, what to compare it with, and in which profile."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import lyapcore.systems as systems
from lyapcore.arguments import whole
from lyapcore.batch.jobs import Job
from lyapcore.bounds.result import Quantity
from lyapcore.bounds.settings import HIGHEST_DEGREE
from lyapcore.checker.claim import Claim
from lyapcore.errors import CertificateError, InputError
from lyapcore.model.ode import ODE
from lyapcore.notebook import data
from lyapcore.orbits.orbit import Orbit
from lyapcore.paper import printed, programs
from lyapcore.paper.printed import Place
from lyapcore.paper.programs import duffing_profile, triaxial_profile
from lyapcore.proofs.certificate import Certificate
from lyapcore.sdp import check_solver

DUFFING_ROWS = ((2, 0), (2, 2), (2, 4), (4, 0), (4, 2), (4, 4), (6, 0), (6, 2))
TRIAXIAL_ROWS = ((2, 0), (2, 2), (4, 0), (4, 2))
ISOTROPIC = (
    "The paper has no value here. V has these degrees, but on the isotropic blades alone: "
    "a smaller set that loses no exponent."
)


@dataclass(frozen=True)
class Cell:
    """One bound to find.

    Attributes:
        attained: The largest value of the quantity on the orbits found.
        profile: The smallest profile that solves it.
        printed: The paper's value, or "".
        target: The value that it must not exceed, or "".
        stored: The name of its file in certificates/, or "" if it can have none.
        note: What a reader of the table should know about its program.
    """

    place: Place
    job: Job
    attained: float
    profile: str
    printed: str = ""
    target: str = ""
    stored: str = ""
    note: str = ""

    @property
    def quantity(self) -> str:
        return self.place[-1]

    def own(self, certificate: Certificate) -> Certificate:
        """The job's certificate as this cell's. Where two share a job, it is checked for each."""
        if self.quantity == self.job.quantity:
            return certificate
        data = certificate.data
        with suppress(LookupError, TypeError):  # The check reports a malformed certificate.
            data["claim"]["k"] = Quantity.parse(self.quantity).k
        return Certificate.of(data)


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


@dataclass(frozen=True)
class Plan:
    """A table before it is filled in. `name` is that of its files."""

    name: str
    title: str
    cells: tuple[Cell, ...]


def duffing_plan(
    system: ODE,
    orbits: Sequence[Orbit],
    *,
    absorb: bool,
    sphere_degrees: Any = DUFFING_ROWS,
    shifted_degrees: Any = (6,),
    solver: str = "builtin",
) -> Plan:
    """Table 1 and its shifted bounds, on the paper's unbounded domain or on an absorbing set.

    >>> from lyapcore.paper.cells import duffing_plan
    >>> duffing = lc.systems.duffing()
    >>> orbits = lc.orbits_near(duffing, [-0.15, 0.015, 0, 1], periods=1)
    >>> plan = duffing_plan(duffing, orbits, absorb=True, sphere_degrees=[[4, 2]])
    """
    check_solver(solver)
    values = printed.DUFFING if system == systems.duffing() else {}
    targets = printed.reaching(values) if absorb or not values else printed.DUFFING_TARGETS
    cells = []
    for method, nu_x, nu_z in _rows(sphere_degrees, shifted_degrees):
        for quantity in printed.DUFFING_QUANTITIES if method == "sphere" else ("M_1", "d_L"):
            place, lower = (method, nu_x, nu_z, quantity), _attained(orbits, quantity)
            if method == "sphere":
                job = programs.duffing_sphere(
                    system, quantity, nu_x, nu_z, absorb=absorb, solver=solver
                )
            else:
                job = programs.duffing_shifted(
                    system, quantity, nu_x, lower=lower, absorb=absorb, solver=solver
                )
            compared = values.get(place, ""), targets.get(place, "")
            cells.append(Cell(place, job, lower, duffing_profile(place, absorb), *compared))
    name = "table1_absorbing" if absorb else "table1"
    where = "a proved absorbing set" if absorb else "the unbounded domain"
    return Plan(name, f"Table 1: the Duffing oscillator on {where}", tuple(cells))


def triaxial_plan(
    system: ODE,
    orbits: Sequence[Orbit],
    *,
    sphere_degrees: Any = TRIAXIAL_ROWS,
    shifted_degrees: Any = (2, 4, 6),
    solver: str = "builtin",
) -> Plan:
    """Table 2, by both methods.

    >>> from lyapcore.paper.cells import triaxial_plan
    >>> triaxial = lc.systems.triaxial()
    >>> orbits = lc.section_orbits(triaxial, "x3", attempts=10)
    >>> plan = triaxial_plan(triaxial, orbits, sphere_degrees=[[2, 0]])
    """
    check_solver(solver)
    values = printed.TRIAXIAL if system == systems.triaxial() else {}
    targets, cells = printed.TRIAXIAL_TARGETS if values else {}, []
    for method, nu_x, nu_z in _rows(sphere_degrees, shifted_degrees):
        for k, quantity in enumerate(printed.TRIAXIAL_QUANTITIES, start=1):
            place, lower = (method, nu_x, nu_z, quantity), _attained(orbits, quantity)
            if method == "sphere":
                job = programs.triaxial_sphere(system, k, nu_x, nu_z, solver=solver)
                file = f"triaxial-sphere-k{Quantity.parse(job.quantity).k}-{nu_x}-{nu_z}.cert"
            else:
                job = programs.triaxial_shifted(system, k, nu_x, lower=lower, solver=solver)
                file = f"triaxial-shifted-k{k}-{nu_x}.cert"
            profile = triaxial_profile(place)
            stored = file if values and profile == "full" else ""
            compared = values.get(place, ""), targets.get(place, "")
            note = ISOTROPIC if job.options.get("restrict") else ""
            cells.append(Cell(place, job, lower, profile, *compared, stored, note))
    return Plan("table2", "Table 2: the triaxial Hamiltonian system", tuple(cells))


def _attained(orbits: Sequence[Orbit], quantity: str) -> float:
    if not orbits:
        raise InputError("A table needs an orbit to compare with, and got none. Try find_orbits.")
    return max(map(Quantity.parse(quantity).on, orbits))


def _rows(sphere_degrees: Any, shifted_degrees: Any) -> list[tuple[str, int, int]]:
    """The method and degrees of each row, from lists or from papermill's text for them."""
    pairs = data("sphere_degrees", sphere_degrees)
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
    ):
        raise InputError(
            f"sphere_degrees must be a list of pairs such as [[2, 0], [4, 2]], not {pairs!r}."
        )
    singles = data("shifted_degrees", shifted_degrees)
    singles = singles if isinstance(singles, list | tuple) else [singles]

    def degree(name: str, value: Any) -> int:
        return whole(f"Each entry of {name}_degrees", value, 0, HIGHEST_DEGREE)

    rows = [("sphere", degree("sphere", a), degree("sphere", b)) for a, b in pairs]
    rows += [("shifted", degree("shifted", a), 2) for a in singles]
    if not rows:
        raise InputError("sphere_degrees and shifted_degrees are both empty. Give some degrees.")
    return list(dict.fromkeys(rows))
