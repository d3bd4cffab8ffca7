"""Where one point goes in the long run, seen through many trajectories. Nothing here is proved."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.dynamics.edges import edges_through
from lyapcore.dynamics.sampling import onto_domain
from lyapcore.dynamics.stepper import CHUNK, Arc, Stepper, stepper_through
from lyapcore.errors import OrbitError
from lyapcore.model.system import System
from lyapcore.model.units import Units
from lyapcore.progress import tell
from lyapcore.sdp.threads import ALONE, Team

SETTLING_CHUNKS = 24
"""The most stretches of CHUNK steps that a transient may take."""
ALIKE, CREEP = 0.2, 1e-3
"""Shares of a box's width: its sides may differ by the first, and are moving beyond the second."""
SAMPLES_PER_STEP = 3
"""A step is long, so its ends alone would miss the trajectory's extremes."""
KICK = 1e-3
"""The size of a perturbation, relative to the attractor's half-widths."""
THINNEST = 0.05
"""A cycle or a point still gets this much width, relative to its length or the system's scale."""
NEAR = 0.05
"""A saddle is approached if a trajectory comes so close to it, relative to the half-widths."""
RUN_UP = 40
"""Steps between a perturbation and the event that it is to sharpen: a few turns."""
LOST = 4
"""A perturbed trajectory has left the attractor if it goes so many times as far out."""
PROBES, STILL = 20, 1e-9
"""A variable is taken to stay at zero if it moves more slowly than that at so many states."""
FLOPS_A_NODE = 1000
"""In one step, for each series. It shows whether trajectories are worth sharing among threads."""


class Attractor:
    """Trajectories on the attractor that a point reaches, in units in which it spans [-1, 1].

    Raises OrbitError if the point escapes, or does not settle in the domain.
    """

    def __init__(self, system: System, point: Floats, team: Team = ALONE) -> None:
        self.system, self._rng, self._team = system, np.random.default_rng(0), team
        outer = stepper_through(system, point)
        settled = _settle(outer, point)
        low, high, lift = settled.min(axis=0), settled.max(axis=0), system.lift
        centre, radius = (low + high) / 2, (high - low) / 2
        widest = radius[lift.spatial].max()
        self.at_rest = widest < 1e-7
        radius = np.maximum(radius, THINNEST * (1 if self.at_rest else min(widest, 1)))
        fixed = [i for i in range(lift.size) if i not in lift.free]
        centre[fixed], radius[fixed] = 0, 1
        units = Units.of(outer.unscaled(centre), outer.radius * radius, outer.rate)
        self.stepper = Stepper(system, units)
        self.states = (settled - centre) / radius
        """The trajectory of the point itself, after its transient."""
        self._last, self._extent = self.states[-1], 1.0
        if not self.stepper.contains(self.states, 1e-6).all():
            raise OrbitError(
                f"The trajectory from {lift.point_of(point).tolist()} does not stay in the "
                "system's domain. Widen the domain, or start from another point."
            )

    def further(self, chunks: int) -> Iterator[Floats]:
        """More of the point's own trajectory, a stretch at a time."""
        for _ in range(0 if self.at_rest else chunks):
            tell("following the attractor")
            arc = self.stepper.arc(self._last, np.inf, CHUNK)
            if arc.escaped:
                start = self.system.lift.point_of(self.stepper.unscaled(self.states[0]))
                raise OrbitError(
                    f"The trajectory through {start.tolist()} wanders for long, but then "
                    f"{self.stepper.why_stopped(arc.states[-1])} before any attractor is found. "
                    "Start from another point."
                )
            self._last = arc.states[-1]
            yield _sampled(arc)

    def perturbed(self, count: int, steps: int = 5 * RUN_UP) -> list[Floats]:
        """Where kicked states of the attractor go. Any that is lost to it is left out."""
        starts = self.states[self._rng.integers(len(self.states), size=count)]
        runs = self._runs(starts, KICK, steps)
        return [run[min(SAMPLES_PER_STEP * RUN_UP, len(run) // 5) :] for run in runs]

    def sharpen(
        self, stretch: Floats, depth: Callable[[Floats], Floats], rounds: int
    ) -> list[Floats]:
        """Trajectories that go deeper than a stretch does, the deepest last.

        Rare events are found by restarting a few turns before the deepest point that was seen,
        with ever smaller kicks.
        """
        depths = depth(stretch)
        start, deepest = (
            stretch[max(int(depths.argmax()) - SAMPLES_PER_STEP * RUN_UP, 0)],
            depths.max(),
        )
        found = []
        for kick in KICK * 0.3 ** np.arange(rounds):
            for run in self._runs(np.tile(start, (6, 1)), kick, 3 * RUN_UP):
                if (reached := depth(run[len(run) // 6 :]).max()) > deepest:
                    start, deepest = run[0], reached
                    found.append(run[len(run) // 6 :])
        return found

    def approach(self, saddle: Floats, stretches: Sequence[Floats]) -> list[Floats]:
        """A saddle and the trajectories that pass it closely, if the attractor has any."""

        def closeness(states: Floats) -> Floats:
            return -np.sqrt(np.einsum("ij,ij->i", states - saddle, states - saddle))

        best = max(stretches, key=lambda stretch: closeness(stretch).max())
        passes = [best, *self.sharpen(best, closeness, 24 if closeness(best).max() > -1 else 0)]
        return [*passes[1:], saddle[None]] if closeness(passes[-1]).max() > -NEAR else []

    def extend(self, saddle: Floats) -> list[Floats]:
        """A saddle and trajectories to and from it, if edge tracking leads there.

        This finds one that no kick can aim at, because it repels far faster than it attracts.
        """
        stepper, lift = self.stepper, self.system.lift
        point = lift.point_of(stepper.unscaled(self.states[-1])).tolist()
        for edge in edges_through(self.system, point):
            track = stepper.scaled(edge.states)
            if edge.saddle is not None and abs(track[-1] - saddle)[lift.spatial].max() < NEAR:
                track = track[stepper.contains(track, 1e-6)]
                self._extent = abs(track).max(initial=self._extent)
                return [*self._runs(track, 0, 3 * RUN_UP), np.vstack([track, saddle])]
        return []

    def _runs(self, starts: Floats, kick: float, steps: int) -> list[Floats]:
        stepper, spatial = self.stepper, self.system.lift.spatial
        kicked = starts.copy()
        kicked[:, spatial] += kick * self._rng.normal(size=(len(starts), len(spatial)))
        for i, zero in self._barriers:
            crossed = (kicked[:, i] - zero) * (starts[:, i] - zero) < 0
            kicked[crossed, i] = 2 * zero - kicked[crossed, i]

        def run(u: Floats) -> Arc:
            return stepper.arc(u, 1e9, steps, far=LOST * self._extent)

        flops = (
            len(starts) * steps * FLOPS_A_NODE * (stepper.size + len(stepper.field.tape.factors))
        )
        arcs = self._team.map(run, onto_domain(stepper, kicked, inward=True), flops=flops)
        return [
            _sampled(a) for a in arcs if not a.escaped and stepper.contains(a.states, 1e-6).all()
        ]

    @cached_property
    def _barriers(self) -> list[tuple[int, float]]:
        """The variables that stay zero once they are, as a population does; and 0 in these units.

        No trajectory crosses there. A kick that did could run into a pole, if the system has one.
        """
        if not any(term.is_singular for term in self.system.lift.terms):
            return []
        stepper, found = self.stepper, []
        zero, drift = stepper.scaled(np.zeros(stepper.size)), stepper.map(stepper.law.drift)
        for i in self.system.lift.spatial:
            states = self.states[:: 1 + len(self.states) // PROBES].copy()
            states[:, i] = zero[i]
            if (abs(drift(stepper.graph.on_graph(states))[:, i]) < STILL).all():
                found.append((i, zero[i]))
        return found


def _settle(stepper: Stepper, point: Floats) -> Floats:
    """A stretch of the trajectory that fills the same box as the one before it."""
    u, elapsed, boxes = stepper.scaled(point), 0.0, list[Floats]()
    start = stepper.lift.point_of(point).tolist()
    for _ in range(SETTLING_CHUNKS):
        tell("following the point")
        arc = stepper.arc(u, 1e12, CHUNK)
        u, elapsed = arc.states[-1], elapsed + arc.times[-1]
        if arc.escaped:
            raise OrbitError(
                f"The trajectory from {start} {stepper.why_stopped(u)} near t = "
                f"{elapsed / stepper.rate:.6g}, so no attractor is found. Start from another point."
            )
        states = _sampled(arc) if len(arc.times) > CHUNK else u[None]
        boxes.append(np.array([states.min(axis=0), states.max(axis=0)]))
        width = np.ptp(boxes[-1], axis=0).max()
        if width < 1e-9 or (len(boxes) > 2 and _has_settled(np.array(boxes[-3:]), width)):
            return states
    if (np.diff(abs(np.array(boxes[-8:])).max(axis=(1, 2))) > CREEP * width).all():
        raise OrbitError(
            f"The trajectory from {start} is still drifting outward at t = "
            f"{elapsed / stepper.rate:.6g}, so it seems to have no attractor. "
            "Start from another point."
        )
    return states


def _has_settled(boxes: Floats, width: float) -> bool:
    """Whether three boxes in a row are alike, and no side moves on steadily in one direction."""
    first, second = np.diff(boxes, axis=0)
    steady = (first * second > 0) & (abs(second) > CREEP * width) & (abs(second) > abs(first) / 2)
    return bool(abs(second).max() < ALIKE * width and not steady.any())


def _sampled(arc: Arc) -> Floats:
    return arc(arc.subdivided(SAMPLES_PER_STEP))
