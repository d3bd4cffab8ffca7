"""The cover in a certificate: reading it, and working out where each of its cells goes."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from flint import fmpq

from lyapcore.checker.budget import budget, limit, spend
from lyapcore.checker.decoding import integer, listed, number, require, sized
from lyapcore.checker.lifting import read_stated
from lyapcore.checker.validated import floats
from lyapcore.checker.validated.flights import Dynamics, Plane
from lyapcore.checker.validated.floats import EPS, Integers
from lyapcore.checker.validated.gauges import Graph
from lyapcore.checker.validated.grid import DEEPEST, MOST_EDGES, OUTSIDE, Cubes, Tree, meet, take
from lyapcore.checker.validated.integrator import ROWS
from lyapcore.checker.validated.jets import algebra
from lyapcore.checker.validated.patches import Atlas, Images
from lyapcore.checker.validated.tape import Box, coordinates, pay_for_tapes

TICKS = 2**16
"""Levels are whole multiples of 1 / TICKS, and so are a flow's durations, in its box's periods."""
MOST_VARIABLES, MOST_PLANES, HIGHEST_DEGREE = 5, 64, 7
MOST_CELLS = 10**6
MOST_TESTS = 10**8
"""Of a cube against an image."""
BATCH, MOST_THREADS = 16, 4
"""So many flights run between two payments, and so many side by side."""
POINT_STRIDE = 1 / 16
"""A single point is cheap to follow, and short steps keep its error small for longer."""


@dataclass(frozen=True)
class Cover:
    """Cells on planes. Each lies in a patch, and flies for the patch's duration to its target.

    Attributes:
        within: Each cell as a cube of its patch, with the patch's target as its plane.
    """

    atlas: Atlas
    patches: Cubes
    targets: Integers
    durations: Integers
    patch: Integers
    within: Cubes

    @classmethod
    def read(cls, data: Any) -> "Cover":
        """From a certificate's `system` and `cover`. This checks their form, and proves nothing."""
        atlas, cover = _atlas(data), data["cover"]
        d, last = atlas.d, len(atlas.planes) - 1
        patches, cells = wholes(cover["patches"], d + 4), wholes(cover["cells"], d + 2)
        limit(max(len(cells), len(patches)), MOST_CELLS, "cells")
        plane, depth, targets, durations = patches[:, :4].T
        patch, deeper = cells[:, :2].T
        for column, high in ((plane, last), (targets, last), (patch, len(patches) - 1)):
            require(((column >= 0) & (column <= high)).all(), "a plane or a patch is unknown")
        shallow = depth.min() >= 0 <= deeper.min() and depth.max() <= DEEPEST
        require(shallow and (depth[patch] + deeper).max() <= DEEPEST, "a cell is too small")
        once = not atlas.dynamics.system.discrete or (durations == 1).all()
        require(once, "a map's flight is one iteration")
        outer, inner = (
            Cubes(plane, depth, patches[:, 4:]),
            Cubes(targets[patch], deeper, cells[:, 2:]),
        )
        for cubes in (outer, inner):
            require(not (cubes.place >> cubes.depth[:, None]).any(), "a cube is out of its place")
        return cls(atlas, outer, targets, durations, np.ascontiguousarray(patch), inner)

    @property
    def cells(self) -> Cubes:
        outer, inner = take(self.patches, self.patch), self.within
        place = (outer.place << inner.depth[:, None]) + inner.place
        return Cubes(outer.plane, outer.depth + inner.depth, place)

    def images(self) -> Images:
        """Fly every patch, and read its cells."""
        atlas, jets = self.atlas, list[np.ndarray]()
        each = atlas.shape[0] * atlas.shape[1]
        rows = MOST_THREADS * ROWS * max(len(b.tape().for_sides) for b in atlas.dynamics.branches)
        rows += 3 * len(self.targets) * each  # Each is kept, and then copied.
        spend(0, 8 * rows * (len(atlas.ring.powers) + atlas.degree + 3))
        spend(len(self.patch) * 3 * each * len(atlas.ring.pairs), len(self.patch) * each * 200)
        durations = [duration_of(atlas.dynamics, ticks) for ticks in self.durations.tolist()]
        plans = list(zip(*self.patches, durations, self.targets))
        with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS)) as pool:
            for i in range(0, len(plans), BATCH):
                for flight in pool.map(lambda plan: atlas.fly(*plan), plans[i : i + BATCH]):
                    spend(flight.work + 10**5)
                    followed = np.isfinite(flight.jets.reshape(atlas.shape)[:, -1]).all(axis=1)
                    require(followed.any(), "a flight cannot be followed")  # On any branch.
                    jets.append(flight.jets)
        images = atlas.read(np.array(jets), self.patch, self.within)
        require(images.is_sound.all(), "a flight may not go forward in time")
        require((images.reach[:, : atlas.d] < 0.5).all(), "an image is as wide as the box")
        return images

    def met_by(self, images: Images) -> tuple[Integers, Integers]:
        """The pairs of an image and a cell that it may meet, or OUTSIDE for any other place."""
        cells, d = self.cells, self.atlas.d
        tree, nodes = Tree(len(self.atlas.planes), d), cells.plane.copy()
        for depth in range(cells.depth.max()):
            deeper = np.flatnonzero(cells.depth > depth)
            spend(100 * len(deeper), 16 * (d + 3) * (tree.count + 2**d * len(set(nodes[deeper]))))
            tree.split(np.unique(nodes[deeper]))
            nodes[deeper] = tree.below(nodes[deeper], take(cells, deeper))
        distinct = len(np.unique(nodes)) == len(nodes)
        require(distinct and not tree.first[nodes].any(), "two cells overlap")
        cell_at = np.full(tree.count + 1, OUTSIDE)  # The last entry is that of OUTSIDE itself.
        cell_at[nodes] = np.arange(len(nodes))
        tails, leaves, tests = meet(
            tree.first, tree.cubes, self.atlas.wraps, *images[:4], MOST_TESTS
        )
        limit(tests + 1, MOST_TESTS, "tests of a cell against an image")
        limit(len(tails) + 1, MOST_EDGES, "cells met by images")
        spend(50 * tests, 64 * len(tails))
        return tails, cell_at[leaves]


@lru_cache(maxsize=1)
def _followed(text: str) -> tuple[Cover, Graph, bool, int]:
    with budget() as account:
        cover = Cover.read(json.loads(text))
        images = cover.images()
        tails, heads = cover.met_by(images)
        kept = heads != OUTSIDE
        # Where such a flight ends cannot be worked out from a single point, as a witness needs.
        require(kept.all() or not cover.atlas.slides, "a cover whose flights slide must trap")
        graph = Graph(cover.cells, images, tails[kept], heads[kept])
        return cover, graph, bool(kept.all()), account.work


def follow(data: Any) -> tuple[Cover, Graph, bool]:
    """A certificate's cover, its graph, and whether every image lies in the cover.

    The certificates of one report share a cover, so the last answer is kept, and paid for again.
    """
    cover, graph, traps, work = _followed(
        json.dumps({key: data[key] for key in ("system", "cover")})
    )
    spend(work)
    return cover, graph, traps


def arrival(atlas: Atlas, point: list[fmpq], ticks: int, target: int) -> tuple[Images, int]:
    """Where the trajectory from a point, at time 0, lands after a flight; and the work."""
    dynamics, ring = atlas.dynamics, algebra(atlas.d, 0)
    require(len(dynamics.branches) == 1, "a point cannot be followed through corners")
    start, box = dynamics.start(ring), dynamics.box
    for i, x in enumerate(point):
        offset = floats.add(floats.ball(x), floats.over(box.low[i], -1))
        start[i] = floats.mul(offset, floats.reciprocal(box.width[i]))
    duration, plane = duration_of(dynamics, ticks), atlas.planes[target]
    jets, work = dynamics.fly(ring, start, duration, plane, EPS, POINT_STRIDE)
    flat = np.zeros((1, len(jets), atlas.d))
    return Images(
        np.array([target]), jets[None, :, 0].copy(), flat, jets[None, :, 1].copy(), flat
    ), work


def duration_of(dynamics: Dynamics, ticks: int) -> float:
    return ticks * (1.0 if dynamics.system.discrete else dynamics.box.width[dynamics.n][0] / TICKS)


def wholes(data: Any, columns: int) -> Integers:
    """A flat list of whole numbers, as rows of so many."""
    require(isinstance(data, list) and set(map(type, data)) == {int}, "a list is not of integers")
    require(len(data) % columns == 0 and max(map(abs, data)) < 2**52, "a list is out of shape")
    spend(100 * len(data), 16 * len(data))
    return np.array(data, np.int64).reshape(-1, columns)


def _atlas(data: Any) -> Atlas:
    system, cover = read_stated(data), data["cover"]
    n = system.dimension
    limit(n, MOST_VARIABLES, "variables for cells")
    pay_for_tapes(system)
    sides = [(number(low), number(width)) for low, width in sized(cover["box"], n)]
    limit(len(listed(cover["planes"])), MOST_PLANES, "planes")
    planes = [
        Plane(integer(axis, 0, n), integer(level, 0, TICKS) / TICKS)
        for axis, level in cover["planes"]
    ]
    timed = {plane.axis == n for plane in planes}
    forced = coordinates(system).frequencies
    needs_time = system.discrete or forced or n == 1
    require(timed == {True} or (timed == {False} and not needs_time), "the planes do not suit")
    # Without forcing, planes of time would be copies of one space that no reader could tell apart.
    require(forced or timed == {False} or planes == [(n, 0)], "time has just one plane here")
    dynamics = Dynamics(system, Box.of(system, sides, number(cover["period"])))
    degree, accuracy = (
        integer(cover["degree"], 1, HIGHEST_DEGREE),
        integer(cover["accuracy"], 0, 60),
    )
    return Atlas(dynamics, planes, degree, accuracy, bool(integer(cover.get("slides", 0), 0, 1)))
