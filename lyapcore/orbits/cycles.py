"""Guesses of orbits on which k-volumes grow fast, as the best cycles of a graph. In scaled units.

Trajectories in the domain are cut into legs, from one peak of a quadratic form to the next. A leg
may be followed by any that starts near its end, or near a symmetric image of it, at a cost that
rises with the jump. A cycle is thus a closed curve with small gaps, as multiple shooting needs,
though no trajectory ever followed all of it. New legs are cloned from those on which growth is
fastest, so the graph fills in where a typical trajectory seldom goes, or never.
"""

from math import isclose
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lyapcore.algebra.polynomials import Floats, Indices, rational, total
from lyapcore.dynamics import products
from lyapcore.dynamics.sampling import scatter, zeros
from lyapcore.dynamics.stepper import Arc, Stepper
from lyapcore.dynamics.trajectories import generic_basis
from lyapcore.orbits.shooting import MOST_STEPS, STRAY
from lyapcore.progress import in_time

MOST_LEGS = 3000
"""Beyond so many, old legs are dropped at random, which bounds the work of finding cycles."""
NEIGHBOURS = 6
"""A leg may be followed by so many: those that start nearest to its end."""
MOST_IMAGES = 8
"""Of a larger group, a fresh sample serves each time."""
LONG_RUN, SHORT_RUNS = 3000, 8000
"""The steps spent on one long trajectory, and on many short ones, each time the graph grows."""
LEGS_PER_RUN = 10
"""In a short run. A clone soon forgets its parent, so longer runs would only be typical."""
LONGEST_CYCLE = 24
"""In legs. Longer cycles are dear to close, and seldom extremal."""
SOURCES = 24
"""Through so many legs a cycle is sought at a time."""
CELL = 0.1
"""Legs whose ends are closer than about this count as one source."""
PRICE = 15.0
"""A typical loss of logarithmic growth for each unit of a jump."""
TURNING = 0.3
"""The jump that costs as much as turning the k-volume by a radian."""
SAME_TIME, SAME_RATE, BETTER_CLOSED = 0.01, 0.03, 3
"""Cycles that agree to these shares are one guess, unless one's gaps are so many times smaller."""
LEGS_IF_NONE = 100
"""Before any leg is known, the long run is taken to be worth so many."""
FEWEST_CLONES, CLONES_PER_STRANGER = 5, 5
"""Most short runs start from clones. The others start at random, to find what no leg is near."""
KICK_POWERS = -3.5, -1
"""A clone is moved by 10 to a power in this range: from refining its parent to leaving it."""
PRICE_POWERS = -0.3, 1
"""Each source multiplies PRICE by 10 to a power in this range, as the true price is unknown."""
LENGTH_POWERS = 0.2, 1
"""Each source's cycle has at most LONGEST_CYCLE legs, raised to a power in this range."""
RANKING_PRICE = PRICE / 2.5
"""Finished cycles are ranked leniently, since shooting may close their gaps at little loss."""
DISCOUNTS, HORIZON = (0.7, 0.95), 20
"""A leg's promise counts so many legs each way, and each counts less by a factor in this range."""
STRICT_PRICE = 2 * PRICE
"""Promise is judged strictly, so that it comes from chains of legs that nearly join."""
RANK_OFFSET = 3
"""A source's odds are 1 / (this + its rank): the best are favoured, and none is shut out."""
SAMPLES_PER_STEP = 6
"""Of the integrator, among which the peaks of the form are sought."""
SPARE_STEPS = 10
"""A leg with its tangent vectors may take so many times the steps of its whole run."""


class Legs(NamedTuple):
    """Each field has a row for each leg. A frame's first k rows span the volume that grows."""

    start: Floats
    end: Floats
    frame: Floats
    last_frame: Floats
    time: Floats
    growth: Floats
    steps: Floats

    def at(self, rows: Indices) -> "Legs":
        return Legs(*(field[rows] for field in self))


class Cycle(NamedTuple):
    """Legs in order and the symmetry met after each; then their total time, growth and jumps."""

    starts: Floats
    times: Floats
    symmetries: Floats
    time: float
    growth: float
    gap: float

    def rate(self, price: float = 0) -> float:
        """The mean growth, after paying for the jumps."""
        return (self.growth - price * self.gap) / self.time

    def repeats(self, other: "Cycle") -> bool:
        """Whether it seems to be the same guess as another, and not much better closed."""
        return (
            isclose(self.time, other.time, rel_tol=SAME_TIME)
            and isclose(self.rate(), other.rate(), rel_tol=SAME_RATE)
            and self.gap > other.gap / BETTER_CLOSED
        )

    def curve(self, stepper: Stepper) -> Arc:
        """The legs end to end, repeated until the symmetries cancel."""
        image = identity = np.eye(stepper.size)
        arcs: list[Arc] = []
        while not arcs or (image != identity).any():
            for u, duration, g in zip(self.starts, self.times, self.symmetries):
                arcs.append(stepper.arc(image @ u, duration, MOST_STEPS))
                image = image @ g
        return Arc.joined(arcs)


class LegGraph:
    """The matrices of `group` must be symmetries in the stepper's own units."""

    def __init__(
        self, stepper: Stepper, group: Floats, k: int, seeds: Floats, rng: np.random.Generator
    ) -> None:
        self.stepper, self.group, self.k, self.rng, self.seeds = stepper, group, k, rng, seeds
        weights = (abs(group) @ rng.uniform(0.5, 1.5, stepper.size)).mean(axis=0)
        u, own = stepper.law.field[0].context().gens(), stepper.system.dimension
        form = total([rational(w) * v**2 for w, v in zip(weights[:own], u)], stepper.size)
        self._section = stepper.map([*stepper.equalities.polynomials, stepper.law.change(form)])
        self._basis = generic_basis(own)
        states, frames = np.empty((0, stepper.size)), np.empty((0, own, own))
        self.legs = Legs(states, states, frames, frames, *np.empty((3, 0)))
        self._parents = self.legs
        self._walker: tuple[Floats, Floats] | None = None

    def grow(self) -> None:
        """Add legs of a long trajectory, of clones of the best legs, and from random points."""
        stepper, rng, found = self.stepper, self.rng, []
        for u in rng.permutation(self.seeds)[:1]:
            start, frame = self._walker or (u, self._basis)
            found = self._run(start, frame, LONG_RUN)
            self._walker = (found[-1][1], found[-1][3]) if len(found) > 1 else None
        sizes = [*self.legs.steps, *(leg[-1] for leg in found)] or [LONG_RUN / LEGS_IF_NONE]
        steps = min(round(LEGS_PER_RUN * float(np.median(sizes))), LONG_RUN)
        count = max(SHORT_RUNS // steps, FEWEST_CLONES)
        _, strangers = self._on_section(scatter(stepper, count // CLONES_PER_STRANGER, rng))
        runs = [(u, self._basis) for u in strangers]
        if len(self._parents.time):
            parents = self._parents.at(rng.integers(len(self._parents.time), size=count))
            kicks = 10 ** rng.uniform(*KICK_POWERS, (count, 1))
            kicked = parents.start + kicks * rng.normal(size=parents.start.shape)
            kept, clones = self._on_section(kicked)
            runs += zip(clones, parents.frame[kept])
        for u, frame in in_time(runs):
            found += self._run(u, frame, steps)
        if found:
            old = self.legs.at(
                rng.permutation(len(self.legs.time))[: max(MOST_LEGS - len(found), 0)]
            )
            new = map(np.array, zip(*found))
            self.legs = Legs(*map(np.concatenate, zip(old, self._parents, new)))

    def cycles(self, rate: float) -> list[Cycle]:
        """The best cycle through each of some legs that lead to growth faster than `rate`.

        The most promising come first. Their legs become the parents of the next clones.
        """
        legs, rng, count = self.legs, self.rng, len(self.legs.time)
        if count < 2:
            return []
        used = np.r_[0, 1 + rng.permutation(len(self.group) - 1)[: MOST_IMAGES - 1]]
        images = legs.start @ self.group[used].swapaxes(1, 2)
        nearest = KDTree(np.concatenate(images)).query(legs.end, min(NEIGHBOURS, count))[1]
        symmetries, following = used[nearest // count], nearest % count
        jumps = self._jumps(symmetries, following)
        gain = legs.growth - max(rate, legs.growth.sum() / legs.time.sum()) * legs.time
        sources = self._promising(gain, following, jumps)
        prices = PRICE * 10 ** rng.uniform(*PRICE_POWERS, len(sources))
        last = used[np.argmin([cdist(legs.end, image[sources]) for image in images], axis=0)]
        closing = self._jumps(last, np.broadcast_to(sources, last.shape))

        # worth[m][i, s] is the most that m + 1 legs can gain, from leg i to the start of source s.
        worth = [(gain[:, None] - prices * closing).astype(np.float32)]
        rewards = (gain[:, None] - prices * jumps.T[..., None]).astype(np.float32)
        for _ in in_time(range(LONGEST_CYCLE - 1)):
            worth.append((rewards + worth[-1].take(following.T, axis=0)).max(axis=0))
        found, parents = [], []
        for s, i in enumerate(sources):
            # Short cycles are favoured: they are cheaper to close, and more often extremal.
            lengths = 1 + np.arange(round(LONGEST_CYCLE ** rng.uniform(*LENGTH_POWERS)))
            totals, path = np.array([w[i, s] for w in worth[: len(lengths)]]), []
            for m in reversed(range(np.minimum(totals, totals / lengths).argmax())):
                j = (rewards[:, i, s] + worth[m][following[i], s]).argmax()
                path.append((i, symmetries[i, j], jumps[i, j]))
                i = following[i, j]
            members, met, gaps = map(np.array, zip(*path, (i, last[i, s], closing[i, s])))
            on = legs.at(members)
            sums = (float(part.sum()) for part in (on.time, on.growth, gaps))
            found.append(Cycle(on.start, on.time, self.group[met], *sums))
            parents.append(rng.choice(members))
        self._parents = legs.at(np.unique([*sources, *parents]))
        return sorted(found, key=lambda cycle: -cycle.rate(price=RANKING_PRICE))

    def _promising(self, gain: Floats, following: Indices, jumps: Floats) -> Indices:
        """Legs that lie apart, the likeliest being those with most to gain before and after."""
        rng, ahead, behind = self.rng, gain, 0 * gain
        discount, rewards = rng.uniform(*DISCOUNTS), gain - STRICT_PRICE * jumps.T
        for _ in range(HORIZON):
            ahead = (rewards + discount * ahead[following.T]).max(axis=0)
            arriving, behind = discount * behind + rewards, np.full(len(gain), -PRICE)
            np.maximum.at(behind, following.T.ravel(), arriving.ravel())
        order = np.argsort(-ahead - behind)
        cells = (np.hstack([self.legs.start, self.legs.end])[order] + rng.random()) // CELL
        apart = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
        odds = 1 / (RANK_OFFSET + np.arange(len(apart)))
        return rng.choice(apart, min(SOURCES, len(apart)), replace=False, p=odds / odds.sum())

    def _jumps(self, symmetries: Indices, following: Indices) -> Floats:
        """How far each leg's end (rows) is from the starts of these images of these legs."""
        legs, own = self.legs, self.stepper.system.dimension
        used, which = np.unique(symmetries, return_inverse=True)
        maps, which = self.group[used].swapaxes(1, 2), which.reshape(symmetries.shape)
        distance = np.linalg.norm((legs.start @ maps)[which, following] - legs.end[:, None], axis=2)
        frames = (legs.frame[:, : self.k] @ maps[:, None, :own, :own])[which, following]
        overlap = np.einsum("iac,ijbc->ijab", legs.last_frame[:, : self.k], frames)
        angle = np.arccos(np.minimum(abs(np.linalg.det(overlap)), 1))
        # Beside an equilibrium a short jump is worth a long time.
        speed = np.linalg.norm(self.stepper.field(legs.end), axis=1, keepdims=True) + 1e-300
        return np.hypot(distance * np.maximum(np.median(speed) / speed, 1), TURNING * angle)

    def _on_section(self, points: Floats) -> tuple[Indices, Floats]:
        """Points of the domain where the form is stationary, each with its nearest given point."""
        moved = zeros(self._section, points)
        moved = moved[self.stepper.contains(moved, 1e-9)]
        return KDTree(points).query(moved)[1], moved

    def _run(self, u: Floats, frame: Floats, steps: int) -> list[tuple[Any, ...]]:
        """The whole legs of a trajectory, until it leaves the domain."""
        stepper = self.stepper
        arc = stepper.arc(u, 1e9, steps, STRAY)
        times = arc.subdivided(SAMPLES_PER_STEP)
        states = arc(times)
        inside = np.logical_and.accumulate(stepper.contains(states, 1e-6))
        times, rise = times[inside], self._section(states[inside])[:, -1]
        rise[:1] += 1e-9  # A start on the section counts, if it is a peak.
        i = np.flatnonzero((rise[:-1] > 0) & (rise[1:] <= 0))
        peaks = times[i] + (times[i + 1] - times[i]) * rise[i] / (rise[i] - rise[i + 1])
        found, ends = [], arc(peaks)
        for start, end, duration in zip(ends, ends[1:], np.diff(peaks)):
            reached, visited, matrices = stepper.linearise(start, duration, SPARE_STEPS * steps)
            if reached[-1] != duration:
                break
            last, triangles = products.carry_basis(stepper.tangents(visited, matrices), frame)
            growth = np.log(triangles.diagonal(axis1=1, axis2=2)[:, : self.k]).sum()
            found.append((start, end, frame, last, duration, growth, len(matrices)))
            frame = last
        return found
