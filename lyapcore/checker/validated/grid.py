"""Cubes of dyadic grids on the planes, and which of them a set may meet."""

from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from lyapcore.checker.validated import matrices
from lyapcore.checker.validated.floats import Floats, Integers, compiled, flat

DEEPEST = 36
"""Cubes stay far wider than SLACK, and their corners are exact in floating point."""
SLACK = 2.0**-44
"""More than all the rounding errors in one test of a cube against an image."""
MOST_EDGES = 12 * 10**6
"""Pairs of an image and a cube. So many fit in the memory that a check may use."""
OUTSIDE = -1
"""Stands for a cube, where an image may leave the unit cube."""

Rows = TypeVar("Rows", bound=tuple[np.ndarray, ...])


def take(rows: Rows, which: np.ndarray | slice) -> Rows:
    """Some rows of each array in a named tuple."""
    return type(rows)(*(column[which] for column in rows))


class Cubes(NamedTuple):
    """On plane number `plane`, the closed cube from place / 2^depth to (place + 1) / 2^depth."""

    plane: Integers
    depth: Integers
    place: Integers

    @property
    def widths(self) -> Floats:
        return np.ldexp(1.0, -self.depth)

    @property
    def centres(self) -> Floats:
        return (self.place + 0.5) * self.widths[:, None]


class Tree:
    """The first nodes are the planes' unit cubes. A node that is split has all its children.

    So the leaves cover the unit cubes. `first` has each node's first child, or 0 for a leaf.
    """

    def __init__(self, planes: int, d: int) -> None:
        self.corners = np.array(list(product((0, 1), repeat=d)), np.int64)
        self.first, self.count = np.zeros(planes, np.int64), planes
        self.cubes = Cubes(np.arange(planes), self.first.copy(), np.zeros((planes, d), np.int64))

    def split(self, leaves: Integers) -> Integers:
        """Split distinct leaves, and give a row of children for each."""
        each, old = len(self.corners), take(self.cubes, leaves)
        children = self.count + np.arange(len(leaves) * each).reshape(-1, each)
        self.count += children.size
        if self.count > len(self.first):
            self.first = padded(self.first, 2 * self.count)
            self.cubes = Cubes(*(padded(column, 2 * self.count) for column in self.cubes))
        self.first[leaves] = children[:, 0]
        self.cubes.plane[children] = old.plane[:, None]
        self.cubes.depth[children] = old.depth[:, None] + 1
        self.cubes.place[children] = 2 * old.place[:, None] + self.corners
        return children

    def below(self, nodes: Integers, cubes: Cubes) -> Integers:
        """The child of each node that holds the cube of the same row."""
        shift = cubes.depth - self.cubes.depth[nodes] - 1
        bits = (cubes.place >> shift[:, None]) & 1
        return self.first[nodes] + bits @ 2 ** np.arange(bits.shape[1])[::-1]


def padded(array: np.ndarray, length: int, fill: int = 0) -> np.ndarray:
    more = np.full((length - len(array), *array.shape[1:]), fill, array.dtype)
    return np.concatenate([array, more])


@compiled
def meet(
    first: Integers,
    cubes: Cubes,
    wraps: np.ndarray,
    plane: Integers,
    value: Floats,
    slope: Floats,
    rest: Floats,
    most: int,
) -> tuple[Integers, Integers, int]:
    """The pairs of an image and a leaf that it may meet, and how many nodes were tested.

    Image i is value[i] + slope[i] v + e, with every |v_j| <= 1 and |e_j| <= rest[i, j]. Where a
    plane's coordinate `wraps`, it counts modulo 1. The search breaks off after `most` tests, or
    MOST_EDGES pairs. An image that reaches 1/2 or further gets OUTSIDE, but may miss some leaves.
    """
    d, tests = cubes.place.shape[1], 0
    images, leaves, pending = [0][:0], [0][:0], [0][:0]
    columns, reach, middle = np.zeros((d, d, 2)), np.empty(2 * d), np.empty(d)
    axes = np.zeros((2 * d, d))
    for i in range(len(plane)):
        # An image is a sliver, so it is tested along its own axes as well as the grid's.
        for a in range(d):
            for j in range(d):
                columns[a, j, 0] = slope[i, a, j]
        turned = matrices.frame(columns, d)
        for a in range(d):
            for j in range(d):
                axes[a, j], axes[d + a, j] = a == j, turned[a, j] if abs(turned[a, j]) < 2 else 0
        for a in range(2 * d):
            reach[a] = SLACK
            for j in range(d):
                along = 0.0
                for k in range(d):
                    along += axes[a, k] * slope[i, k, j]
                reach[a] += abs(along) + abs(axes[a, j]) * rest[i, j]
        inside = True
        for j in range(d):
            centred = wraps[plane[i], j] or abs(value[i, j] - 0.5) + reach[j] < 0.5
            inside = inside and centred and reach[j] < 0.5 and abs(value[i, j]) < 1e9
        if not inside:
            images.append(i)
            leaves.append(OUTSIDE)
        for copy in range(2**d):  # On a circle, an image may reach over the nearer end.
            wanted = True
            for j in range(d):
                middle[j] = value[i, j] - (np.floor(value[i, j]) if wraps[plane[i], j] else 0.0)
                if copy >> j & 1:
                    middle[j] += 1 if middle[j] < 0.5 else -1
                    wanted = wanted and wraps[plane[i], j]
            if wanted:
                pending.append(plane[i])
            while pending and tests < most and len(leaves) < MOST_EDGES:
                node, tests = pending.pop(), tests + 1
                if _apart(cubes, node, middle, axes, reach):
                    continue
                if first[node]:
                    for child in range(first[node], first[node] + 2**d):
                        pending.append(child)
                else:
                    images.append(i)
                    leaves.append(node)
    return np.array(images), np.array(leaves), tests


@flat
def _apart(cubes: Cubes, node: int, middle: Floats, axes: Floats, reach: Floats) -> bool:
    """Whether a gap lies between a cube and an image, along one of the axes."""
    width = 1 / (1 << cubes.depth[node])
    for a in range(len(axes)):
        gap, room = 0.0, reach[a]
        for j in range(len(middle)):
            gap += axes[a, j] * ((cubes.place[node, j] + 0.5) * width - middle[j])
            room += abs(axes[a, j]) * width / 2
        if abs(gap) > room:
            return True
    return False
