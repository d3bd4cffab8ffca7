"""Grow a cover from one point of the attractor, by adding every cell that an image meets."""

from dataclasses import dataclass, replace

import numpy as np

from lyapcore.algebra.polynomials import Floats, Indices
from lyapcore.cells.chart import Chart
from lyapcore.checker.validated.cover import MOST_TESTS, Cover, duration_of
from lyapcore.checker.validated.gauges import Graph
from lyapcore.checker.validated.grid import DEEPEST, OUTSIDE, Cubes, Tree, meet, padded, take
from lyapcore.checker.validated.patches import INNER, TIME, Atlas, Images
from lyapcore.progress import check_time, clock, tell
from lyapcore.sdp.threads import Team

FIRST_PATCH = 6
"""The depth of the largest patches: a sixteenth of the attractor's half-width."""
LONGEST, MOST_BENT = 4, 0.25
"""The limits on an image's half-length and on its bending, in widths of the coarsest cells."""
LENIENT = 0.02
"""The relative error that the cells of the first cover may have. It halves with the cells."""
USUAL_BITS, MOST_BITS = 8, 20
"""A flight magnifies the errors of its steps by about 2^8, and a stiff one by up to 2^20."""
MOST_HALVINGS = 7
"""A cell that still has no good image when it is so much finer than the coarsest has none."""
BATCH = 16
"""So many patches are flown side by side, between two looks at the clock."""
URGENT = 16
"""So many cubes at least are taken at a time, when the likeliest to fail go first."""
ROOM = 1.001
"""Images are taken so much wider than the checker's, so that a proof does not hang on last bits."""
MOST_CELLS, MOST_EDGES, MOST_WORK = 250_000, 4 * 10**6, 4 * 10**11
"""Within these a cover takes a minute or two, and its check is within the budget."""
WORK_A_SECOND, PROBES = 6e9, 12
"""A forecast rests on this speed, and on the patches of so many points of the sample."""
PREPARED = 300
"""So many points of the sample meet most of the patches that a cover needs."""
NEW, DROPPED = -1, -2
"""The states of a leaf that is no cell."""
STRAYS = "cells lead far away from the attractor"
LOST = (
    "the flight of some cell cannot be followed. That happens if the attractor nears an "
    "equilibrium, or if nearby trajectories part very fast"
)


class Astray(Exception):
    """An image meets a cube that is far from the attractor, or that has no flight."""


class TooLarge(Exception):
    """The cover passes a limit on its size or on its work."""


@dataclass(frozen=True)
class Closure:
    """The cells that the seed leads to.

    Attributes:
        nodes: Their numbers in the covering's tree.
        distance: How far each is from the sample of the attractor.
        flying: The seconds that their patches took to fly.
    """

    cover: Cover
    graph: Graph
    nodes: Indices
    distance: Floats
    traps: bool
    flying: float
    _tree: Tree

    def locate(self, planes: Indices, points: Floats) -> Indices:
        """The cell that holds each point, or -1. The tree may have been split further since."""
        cell = np.full(self._tree.count, -1)
        cell[self.nodes] = np.arange(len(self.nodes))
        place = np.floor(points * 2**DEEPEST).astype(np.int64)
        cubes, nodes = Cubes(planes, np.full(len(planes), DEEPEST), place), planes.copy()
        while (on := (cell[nodes] < 0) & (self._tree.first[nodes] > 0)).any():
            nodes[on] = self._tree.below(nodes[on], take(cubes, on))
        return np.where((place >> DEEPEST).any(axis=1), -1, cell[nodes])


class Covering:
    """A tree of cubes. A leaf becomes a cell when an image first meets it, or else is split.

    Attributes:
        depth: That of the coarsest cells.
        reach: Cubes further than this from the sample are dropped.
        must_trap: Whether an image that meets such a cube ends the closure.
    """

    def __init__(self, chart: Chart, atlas: Atlas, team: Team) -> None:
        self.chart, self.atlas, self._team = chart, atlas, team
        self.tree = Tree(len(atlas.planes), d := atlas.d)
        self.depth, self.reach, self.must_trap = FIRST_PATCH, np.inf, True
        self.has_closed, self._first_depth, self._is_first = False, FIRST_PATCH, True
        count, self._first_patch = self.tree.count, FIRST_PATCH
        # For each node: its row of `_images` or its state; the node of its patch; its distance;
        # and, if it was flown as a patch, its row of `_jets` and that of the patch it replaced.
        self._row, self._patch = np.full(count, NEW), np.arange(count)
        self._distance, self._flight = np.zeros(count), np.full(count, NEW)
        self._replaced = np.full(count, NEW)
        self._jets = np.zeros((0, atlas.shape[0] * atlas.shape[1], atlas.shape[2]))
        self._plans, self._work, self._seconds = np.zeros((0, 2), np.int64), np.zeros(0), 0.0
        self._images, self._stored = _still(np.zeros((0, d)), branches=atlas.shape[0]), 0

    def restart(self, depth: int, reach: float, *, must_trap: bool = True) -> None:
        """Judge every leaf anew. The flights are kept."""
        self.depth, self.reach, self.must_trap = depth, reach, must_trap
        self._row[:], self._stored, self.has_closed = NEW, 0, False
        if self._is_first:
            if not must_trap:  # The tries for a trap went finer.
                self.tree.first[self.tree.cubes.depth >= depth] = 0
                if self.atlas.slides:  # The checker allows that only for a trap.
                    self.atlas, self._flight[:] = replace(self.atlas, slides=False), NEW
            self._first_depth = depth

    def split(self, nodes: Indices) -> None:
        nodes = nodes[(self.tree.cubes.depth[nodes] < DEEPEST) & (self.tree.first[nodes] == 0)]
        self._row[nodes] = NEW
        children, room = self.tree.split(nodes), len(self.tree.first)
        if room > len(self._row):
            self._row, self._flight = padded(self._row, room, NEW), padded(self._flight, room, NEW)
            self._patch, self._distance = padded(self._patch, room), padded(self._distance, room)
            self._replaced = padded(self._replaced, room, NEW)
        self._patch[children] = self._patch[nodes, None]
        self._distance[children] = self._distance[nodes, None]

    def forecast(self) -> float:
        """About how many seconds the flights of a cover will take, judged by a few of its patches.

        A patch that holds one in m of the sample's points stands for m patches.
        """
        planes, points = self.chart.some(PROBES)
        which, cells = self._meet(_still(points, planes))
        patches, total = self._patch[cells], sum(map(len, self.chart.samples))
        work = np.zeros(len(points))
        for i, patch, plane, depth, place in zip(which, patches, *take(self.tree.cubes, patches)):
            held = (np.floor(self.chart.samples[plane] * 2.0**depth) == place).all(axis=1).sum()
            work[i] = self._work[self._flight[patch]] * total / max(held, 1)
        # Larger patches than these would mostly be flown in vain.
        self._first_patch = int(np.quantile(self.tree.cubes.depth[patches], 0.4))
        return float(work.mean()) / WORK_A_SECOND / self._team.size

    def prepare(self) -> None:
        """Fly patches all over the sample, side by side. A closure finds them a few at a time."""
        planes, points = self.chart.some(PREPARED)
        self._meet(_still(points, planes))

    def close(self) -> Closure:
        """Raises Astray if the cover must trap and does not, or TooLarge."""
        frontier = np.unique(self._meet(_still(self.chart.seed[None]))[1])
        frontier, waves, edges, count, traps = frontier[frontier != OUTSIDE], [], [], 0, True
        number = np.full(len(self._row), -1)
        waiting, links = frontier[:0], 0
        while len(frontier):
            if not self.has_closed:  # The furthest go first, for the same reason.
                furthest = frontier[np.argsort(-self._distance[frontier], kind="stable")]
                strays = int(np.count_nonzero(self._distance[frontier] > 2.0 ** (2 - self.depth)))
                taken = min(strays, max(URGENT, count // 200)) or len(furthest)
                frontier, waiting = furthest[:taken], furthest[taken:]
            number[frontier] = count + np.arange(len(frontier))
            tails, heads = self._meet(take(self._images, self._row[frontier]))
            kept, number = heads != OUTSIDE, padded(number, len(self._row), -1)
            waves.append(frontier)
            edges.append((count + tails[kept], heads[kept]))
            traps, count = traps and bool(kept.all()), count + len(frontier)
            frontier = np.union1d(waiting, heads[kept][number[heads[kept]] < 0])
            links += len(tails)
            if count > MOST_CELLS or links > MOST_EDGES:
                raise TooLarge("it would need too many cells")
        if not waves:
            raise Astray(STRAYS)
        nodes, (tails, heads) = np.concatenate(waves), map(np.concatenate, zip(*edges))
        cells, images = take(self.tree.cubes, nodes), take(self._images, self._row[nodes])
        patches, patch = np.unique(self._patch[nodes], return_inverse=True)
        ticks, targets = self._plans[self._flight[patches]].T
        outer = take(self.tree.cubes, patches)
        cover = Cover(self.atlas, outer, targets, ticks, patch, self._within(nodes))
        flying = self._seconds * float(self._work[self._flight[patches]].sum() / self._work.sum())
        self.has_closed, self._is_first = True, False
        graph = Graph(cells, images, tails, number[heads])
        return Closure(cover, graph, nodes, self._distance[nodes], traps, flying, self.tree)

    def _meet(self, images: Images) -> tuple[Indices, Indices]:
        """Each image with each cell that it meets, or with OUTSIDE, in the order of the images."""
        pending, found = np.arange(len(images.plane)), []
        rest = images.rest + (ROOM - 1) * images.reach
        while len(pending):
            tell(f"covering the attractor, with {len(self._plans)} patches flown")
            parts = (part[pending] for part in (images.plane, images.value, images.slope, rest))
            which, leaves, _ = meet(
                self.tree.first, self.tree.cubes, self.atlas.wraps, *parts, MOST_TESTS
            )
            if self.must_trap and OUTSIDE in leaves:
                raise Astray(STRAYS)
            inside = leaves != OUTSIDE
            self._decide(self._most_urgent(np.unique(leaves[inside & (self._row[leaves] == NEW)])))
            again = np.zeros(len(pending), bool)
            again[which[inside & (self._row[leaves] == NEW)]] = True
            done = ~again[which]
            heads = np.where(inside & (self._row[leaves] >= 0), leaves, OUTSIDE)
            found.append((pending[which[done]], heads[done]))
            pending = pending[again]
        tails, heads = map(np.concatenate, zip(*found))
        order = np.argsort(tails, kind="stable")
        return tails[order], heads[order]

    def _most_urgent(self, leaves: Indices) -> Indices:
        """Cubes that have been split again and again go first, so that a failure shows early."""
        depth = self.tree.cubes.depth[leaves]
        if self.has_closed or depth.max(initial=0) < self.depth + 2:
            return leaves
        deepest = leaves[depth == depth.max()]
        return deepest[: max(URGENT, len(deepest) // 8)]

    def _decide(self, leaves: Indices) -> None:
        """Make each new leaf a cell, or split it, or drop it."""
        depth = self.tree.cubes.depth[leaves]
        measured = leaves[depth <= self.depth + 1]  # Finer ones keep their parent's distance.
        self._distance[measured] = self.chart.distance(take(self.tree.cubes, measured))
        far = self._distance[leaves] > self.reach
        if self.must_trap and far.any():
            raise Astray(STRAYS)
        self._row[leaves[far]] = DROPPED
        self.split(leaves[~far & (depth < self.depth)])
        leaves = leaves[~far & (depth >= self.depth)]
        if not len(leaves):
            return
        images, d, unit = self._read(leaves), self.atlas.d, 2.0**-self.depth
        with np.errstate(invalid="ignore"):
            good = images.is_sound & (4 * images.reach[:, TIME] < images.value[:, TIME])
            good &= images.reach[:, :d].max(axis=1) < LONGEST * unit
            good &= images.spread[:, :d].sum(axis=2).max(axis=1) < MOST_BENT * unit
        hopeless = self.tree.cubes.depth[leaves] >= min(self.depth + MOST_HALVINGS, DEEPEST)
        self._store(leaves[good], take(images, good))
        if (~good & hopeless).any():
            raise Astray(LOST)
        self.split(leaves[~good])

    def _store(self, nodes: Indices, images: Images) -> None:
        rows = self._stored + np.arange(len(nodes))
        self._row[nodes], self._stored = rows, self._stored + len(nodes)
        if self._stored > len(self._images.plane):
            self._images = Images(*(padded(part, 2 * self._stored) for part in self._images))
        for kept, new in zip(self._images, images):
            kept[rows] = new

    def _read(self, leaves: Indices) -> Images:
        """Their images, each from the largest patch around it that is accurate enough."""
        tree, pending, images = self.tree, np.arange(len(leaves)), None
        while len(pending):
            nodes = leaves[pending]
            patches = self._patch[nodes]
            better = tree.cubes.depth[patches] < np.minimum(
                self._first_patch, tree.cubes.depth[nodes]
            )
            if not better.any():
                self._fly(np.unique(patches[self._flight[patches] == NEW]))
                within = self._within(nodes)
                found = self.atlas.read(self._jets, self._flight[patches], within)
                for kept, new in zip(images := images or found, found):
                    kept[pending] = new
                better = (within.depth > 0) & ~self._is_sharp(found, patches, within)
            smaller = tree.below(patches[better], take(tree.cubes, nodes[better]))
            self._patch[nodes[better]] = smaller
            self._replaced[smaller] = self._flight[patches[better]]
            pending = pending[better] if images else pending
        assert images
        return images

    def _is_sharp(self, images: Images, patches: Indices, within: Cubes) -> np.ndarray:
        """Whether the jet's radius does little harm to each cell's image, Jacobian and time.

        It may be as large as their true variation over the cell, or else a LENIENT share of them.
        """
        d, radii = self.atlas.d, self._radii(self._flight[patches])
        width = np.ldexp(1.0, -self.tree.cubes.depth[patches])
        share = LENIENT * np.minimum(width * within.widths * 2.0**self._first_depth, 1)
        radius = radii[:, :d].max(axis=1)
        blur = radius * within.widths * INNER / (1 - INNER)
        slope, spread = (
            abs(images.slope[:, :d]).max(axis=(1, 2)),
            images.spread[:, :d].max(axis=(1, 2)),
        )
        with np.errstate(invalid="ignore"):
            sharp = blur < np.maximum(spread / 2, share * slope)
            allowed = np.maximum(images.reach / 2, share[:, None] * abs(images.value) / 4)[:, TIME:]
            sharp &= (radii[:, TIME:] < allowed + 2.0 ** (10 - self.atlas.accuracy)).all(axis=1)
            sharp |= images.is_sound & self._is_small_enough(patches, radius)
            return sharp & (radius < np.maximum(width * within.widths / 4, slope / 8))

    def _is_small_enough(self, patches: Indices, radius: Floats) -> np.ndarray:
        """Whether the steps' own errors dominate, so that a smaller patch would not help.

        A Jacobian's error is the radius over the width. If halving the patch did not halve the
        radius, then that error has begun to grow.
        """
        replaced = self._replaced[patches]
        before = self._radii(replaced)[:, : self.atlas.d].max(axis=1)
        bits = np.where((replaced != NEW) & (2 * radius > before), MOST_BITS, USUAL_BITS)
        return radius < np.ldexp(1.0, bits - self.atlas.accuracy - self.tree.cubes.depth[patches])

    def _radii(self, flights: Indices) -> Floats:
        """Of the jets of the coordinates, the time and the volume, on their worst branches."""
        radii = self._jets[flights, :, -1].reshape(-1, *self.atlas.shape[:2])
        return np.fmax.reduce(radii, axis=1)[:, -self.atlas.d - 2 :]

    def _within(self, nodes: Indices) -> Cubes:
        """Each node as a cube of its patch, on the plane that the patch flies to."""
        cubes, patches = take(self.tree.cubes, nodes), self._patch[nodes]
        deeper = cubes.depth - self.tree.cubes.depth[patches]
        place = cubes.place - (self.tree.cubes.place[patches] << deeper[:, None])
        return Cubes(self._plans[self._flight[patches], 1], deeper, place)

    def _fly(self, patches: Indices) -> None:
        for start in range(0, len(patches), BATCH):
            check_time()
            if self._work.sum() > MOST_WORK:
                raise TooLarge("its flights would take too long to follow")
            batch, began = patches[start : start + BATCH], clock()
            jets, plans, work = zip(*self._team.map(self._flown, batch, flops=np.inf))
            self._seconds += clock() - began
            self._flight[batch] = len(self._plans) + np.arange(len(batch))
            self._jets = np.concatenate([self._jets, jets])
            self._plans = np.concatenate([self._plans, plans])
            self._work = np.concatenate([self._work, work])

    def _flown(self, patch: int) -> tuple[Floats, tuple[int, int], int]:
        """A patch's jets, its duration and target, and the work."""
        plane, depth, place = (column[patch] for column in self.tree.cubes)
        if not (plan := self.chart.plan(plane, (place + 0.5) / 2.0**depth)):
            return np.full(self._jets.shape[1:], np.nan), (0, 0), 0
        duration = duration_of(self.atlas.dynamics, plan[0])
        jets, work = self.atlas.fly(plane, depth, place, duration, plan[1])
        return jets, plan, work


def _still(points: Floats, plane: Indices | int = 0, branches: int = 1) -> Images:
    """Points of a plane, as images."""
    count, d = points.shape
    value = np.pad(np.tile(points, branches), ((0, 0), (0, 2)))
    slope = np.zeros((*value.shape, d))
    return Images(np.full(count, plane), value, slope, 0 * value, slope.copy())
