"""Proofs that an orbit found in floating point exists, and has its exponents."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, fmpq

from lyapcore.algebra.polynomials import Floats
from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.balls import working_precision
from lyapcore.checker.budget import budget
from lyapcore.checker.file import ORBIT_FORMAT, ORBIT_VERSION, verify_orbit
from lyapcore.checker.periodic.arcs import TICKS
from lyapcore.checker.periodic.claim import OrbitClaim
from lyapcore.checker.periodic.shooting import Shooting, Step
from lyapcore.checker.periodic.space import BITS, Space, Unproved
from lyapcore.dynamics.stepper import Arc, Stepper, stepper_through
from lyapcore.errors import CertificateError, InputError, OrbitError
from lyapcore.orbits.orbit import Orbit
from lyapcore.orbits.periodic import arc_of
from lyapcore.orbits.shooting import MOST_STEPS
from lyapcore.progress import check_time
from lyapcore.proofs.certificate import encode, stated_data
from lyapcore.proofs.faces import choices_of_faces, square_on
from lyapcore.proofs.packed import PackedProof

GROWTH = 8.0
"""How much a leg may stretch errors. The jets' remainders grow with its fourth power."""
SQUEEZE = 1e3
"""How much more it may shrink any direction but the last, whose exponent the volume gives."""
STEPS_IN_A_LEG = 6
"""Of the search's long steps. The validated integrator's errors compound over many."""
MOST_UNKNOWNS = 1200
DEPTHS = (15, 21)
"""Jets reach 2^-depth from a node. The first balances rounding against a cubic's remainder."""
NEWTON_STEPS = 9
"""Each gains about the digits of a float, until the checker's are full."""


@dataclass(frozen=True, repr=False)
class OrbitProof(PackedProof):
    """The data of a proof that an orbit exists. It proves nothing until `claim` has checked it.

    docs/orbit-checker.md describes its `data`.

    >>> origin = lc.equilibria(lc.ODE("x' = x - x^3"))[0]
    >>> lc.prove_orbit(origin).save("origin.orbit")
    >>> proof = lc.OrbitProof.load("origin.orbit")
    >>> proof.claim.sums[1]  # M_1 lies between these
    (1.0, 1.0)
    >>> lc.OrbitProof.of(proof.data).claim.kind
    'equilibrium'
    """

    _format, _version = ORBIT_FORMAT, ORBIT_VERSION

    @cached_property
    def claim(self) -> OrbitClaim:
        """What it proves. The first use runs the check."""
        return verify_orbit(self)


def prove_orbit(orbit: Orbit) -> OrbitProof:
    """A checked proof that the orbit exists and lies in its system's domain.

    Its `claim` encloses a point, the period and each M_k, and bounds d_L from below.

    Raises:
        OrbitError: With the reason, if there is no proof.

    >>> cycle = lc.periodic_orbit(lc.systems.van_der_pol(), [2, 0], 6)
    >>> lc.prove_orbit(cycle).claim.period
    (6.66328..., 6.66328...)
    """
    if not isinstance(orbit, Orbit):
        raise InputError(
            f"Expected an Orbit, but got {orbit!r:.60}. Take one from lyapcore.equilibria, "
            "periodic_orbit or find_orbits."
        )
    faults = []
    try:
        for attempt in _attempts(orbit):
            check_time()
            try:
                proof = OrbitProof.of(attempt.data())
                proof.claim  # noqa: B018
                return proof
            except Unproved as error:
                faults.append(error.fault)
    except Unproved as error:
        faults.append(error.fault)
    except CertificateError as error:
        raise OrbitError(f"The {orbit.kind} is beyond the checker. {error}") from error
    raise OrbitError(f"The {orbit.kind} cannot be proved: {faults[0]}. It remains numerical.")


@dataclass(frozen=True)
class _Attempt:
    """The parts of a proof. The `points` are in the user's units."""

    orbit: Orbit
    space: Space
    scale: list[fmpq]
    points: Floats
    flow: dict[str, Any] | None
    faces: Sequence[Polynomial] = ()

    def data(self) -> dict[str, Any]:
        system, space = self.orbit.system, self.space
        with budget(), working_precision(BITS):
            z = self.points / [float(width) for width in space.width[:-1]]
            nodes = [[*map(arb, row)] for row in z.tolist()]
            nodes = nodes if self.flow else self._refined(nodes)
            squares = [square_on(space, g, self.faces) for g in space.constraints(space.system)[0]]
        orbit = {
            "scale": self.scale,
            "nodes": [[c.fmpq() for c in node] for node in nodes],
            "flow": self.flow,
            "faces": [h.exact for h in self.faces],
            "squares": squares,
        }
        whole = {"system": stated_data(system.stated), "rounded": system.rounded or None}
        return dict(encode(whole | {"orbit": orbit}))

    def _refined(self, nodes: list[list[arb]]) -> list[list[arb]]:
        """Short binary fractions that solve the equations exactly; or else, by Newton's method."""
        short = [[arb(round(float(c) * 2**20)) / 2**20 for c in node] for node in nodes]
        moved = max(abs(float(a - b)) for pair in zip(short, nodes) for a, b in zip(*pair))
        if moved < 1e-10 and self._shooting(short).is_exact:
            return short
        Y = self._shooting(nodes).inverse()
        for _ in range(NEWTON_STEPS):
            correction = self._shooting(nodes).correction(Y)
            if not all(abs(c) < 1e-6 for c in correction):  # That would be another orbit.
                break
            steps = iter(correction)
            nodes = [[_on_grid(c - next(steps)) for c in node] for node in nodes]
        return nodes

    def _shooting(self, nodes: list[list[arb]]) -> Shooting:
        return Shooting(self.space, [Step(self.space, node) for node in nodes], self.faces)


def _on_grid(x: arb) -> arb:
    return ((x.mid() * 2 ** (BITS - 32) + 0.5).mid().floor() / 2 ** (BITS - 32)).mid()


def _attempts(orbit: Orbit) -> Iterator[_Attempt]:
    """Ways to prove the orbit, the likeliest first."""
    system, n = orbit.system, orbit.system.dimension
    stepper = stepper_through(system, orbit._nodes[0])
    widths, states, flow = stepper.radius[:n], orbit._nodes, None
    points, unit = system.lift.point_of(states), 1 / stepper.rate
    if orbit._is_curve:
        arc = arc_of(stepper, orbit)
        states = stepper.unscaled(arc(arc.subdivided(4)))
        extent = np.ptp(states[:, :n], axis=0) / widths
        if extent.max() > 1e-6:  # A forced system may rest.
            widths = widths * np.maximum(extent, extent.max() / 8)
        unit = system.base_period or unit
    scale = [fmpq(2) ** round(np.log2(width)) for width in (*widths, unit)]
    with budget(), working_precision(BITS):
        space = Space(system.stated, scale)
    if orbit._is_curve:
        points, flow = _legs(stepper, arc, np.array([*map(float, space.width)]))
    attempt, tried = _Attempt(orbit, space, scale, points[:, :n], flow), []
    for faces in choices_of_faces(space, states, widths):
        tried.append(replace(attempt, faces=faces))
        yield tried[-1]
    for depth in DEPTHS[1:] if flow else ():
        yield from (replace(a, flow={**(a.flow or {}), "depth": depth}) for a in tried)


def _legs(stepper: Stepper, arc: Arc, widths: Floats) -> tuple[Floats, dict[str, Any]]:
    """The points that cut a flow's orbit into legs, and how to follow these."""
    system, n = stepper.system, stepper.system.dimension
    tick, period = widths[n] * stepper.rate / TICKS, arc.times[-1]
    units = stepper.radius[:n] / widths[:n]
    times, origin = arc.subdivided(2), 0.0
    if not system.frequencies:  # Start where the flow is fast, and land across its fastest axis.
        states = arc(times)
        velocity = stepper.components(states, stepper.field(states)[..., None])[..., 0] * units
        start, axis = np.unravel_index(abs(velocity).argmax(), velocity.shape)
        origin = float(times[start])
        times = np.r_[times[start:-1], period + times[: start + 1]] - origin
    starts = arc((origin + times[:-1]) % period)
    matrices = []
    for u, duration in zip(starts, np.diff(times)):
        M = np.eye(n)
        for step in stepper.tangents(*stepper.linearise(u, duration, MOST_STEPS)[1:]):
            M = step @ M
        matrices.append(units[:, None] * M / units)
    slack = 1.0
    while len(cuts := _cuts(matrices, slack)) * n > MOST_UNKNOWNS:
        slack *= 2
    marks = np.unique(np.rint(np.r_[times[cuts], period] / tick)).astype(np.int64)
    if system.frequencies:
        marks[-1] = round(marks[-1] / TICKS) * TICKS
    flow = {"ticks": np.diff(marks).tolist(), "depth": DEPTHS[0]}
    flow |= {} if system.frequencies else {"axis": int(axis)}
    return system.lift.point_of(stepper.unscaled(arc((origin + marks[:-1] * tick) % period))), flow


def _cuts(matrices: list[Floats], slack: float) -> list[int]:
    """The half steps at which legs begin. A larger slack makes fewer."""
    cuts, M = [0], np.eye(len(matrices[0]))
    for i, step in enumerate(matrices):
        M = step @ M
        sizes = np.linalg.svd(M, compute_uv=False)
        squeeze = sizes[0] / max(sizes[-2:][0], 1e-300)
        strain = max(sizes[0] / GROWTH, squeeze / SQUEEZE, (i - cuts[-1]) / (2 * STEPS_IN_A_LEG))
        if strain > slack and i > cuts[-1]:
            cuts.append(i)
            M = step
    return cuts
