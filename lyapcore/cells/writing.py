"""A cover and its gauges as a certificate, with the way into the cover from the user's point."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from lyapcore.algebra.polynomials import rational
from lyapcore.cells.chart import Chart
from lyapcore.cells.covering import Closure
from lyapcore.cells.weighing import Gauge
from lyapcore.checker.budget import budget
from lyapcore.checker.file import CELLS_VERSION
from lyapcore.checker.validated.cover import TICKS, arrival, duration_of
from lyapcore.checker.validated.grid import OUTSIDE
from lyapcore.proofs.certificate import Certificate, Conclusion, encode, stated_data

TRANSIENT = 1500
"""The most steps for which the user's point is followed on its way to the cover."""
TRIES = 3
"""Of its first crossings inside the cover. One may be too near the cover's edge."""


def setting_of(chart: Chart, closure: Closure) -> dict[str, object]:
    """All of a certificate that does not depend on the quantity."""
    system, cover, atlas = chart.system, closure.cover, closure.cover.atlas
    circles = [] if system.stated.lift else system.equalities
    (plane, depth, place), (_, deeper, within) = cover.patches, cover.within
    patches = np.column_stack([plane, depth, cover.targets, cover.durations, place])
    setting = {
        "version": CELLS_VERSION,
        "system": stated_data(replace(system.stated, inequalities=[], equalities=circles)),
        "rounded": system.rounded or None,
        "cover": {
            "box": chart.sides,
            "period": chart.period,
            "planes": [[axis, round(level * TICKS)] for axis, level in chart.planes],
            "degree": atlas.degree,
            "accuracy": atlas.accuracy,
            "slides": 1 if atlas.slides else None,
            "patches": patches.ravel().tolist(),
            "cells": np.column_stack([cover.patch, deeper, within]).ravel().tolist(),
        },
        "start": _start(chart, closure) if closure.traps and not system.lift.signs else None,
    }
    return dict(encode(setting))


def certificate_of(
    setting: dict[str, object], claim: Conclusion, gauges: Sequence[Gauge]
) -> Certificate:
    return Certificate.of(setting | encode({"claim": claim, "gauges": [g.data for g in gauges]}))


def _start(chart: Chart, closure: Closure) -> dict[str, object] | None:
    """A flight from the user's point into the cover, if one can be enclosed."""
    system, stepper, atlas = chart.system, chart.stepper, closure.cover.atlas
    own = np.array(system.origin[: chart.n])
    if (
        not len(own)
        or tuple(system.lift.complete(own)[system.lift.clocks]) != system.origin[chart.n :]
    ):
        return None  # The forcing does not start at t = 0.
    arc = stepper.arc(stepper.scaled(system.lift.complete(own)), 1e9, TRANSIENT)
    inside: list[tuple[float, int]] = []
    for i in range(len(chart.planes)):
        times, points, _ = chart.crossings(arc, i, most=TRANSIENT)
        held = closure.locate(np.full(len(times), i), points) >= 0
        inside += [(time, i) for time in times[held & (times > 0)]]
    point = [rational(Fraction(repr(x))) for x in own.tolist()]  # As it was typed.
    for time, target in sorted(inside)[:TRIES]:
        ticks = round(time / duration_of(atlas.dynamics, 1))
        image, _ = arrival(atlas, point, ticks, target)
        if not image.is_sound.all():
            break
        with budget():
            if OUTSIDE not in closure.cover.met_by(image)[1]:
                return {"point": point, "target": target, "duration": ticks}
    return None
