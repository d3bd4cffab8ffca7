"""The choice of the next program, without solving any."""

from types import SimpleNamespace

import numpy as np
import pytest

import lyapcore as lc
from lyapcore.analysis import schedule
from lyapcore.analysis.ladders import Prices, Rung
from lyapcore.analysis.ledger import Ledger
from lyapcore.analysis.schedule import LAST_CALL, Schedule
from lyapcore.bounds.result import M
from lyapcore.dynamics.typical import Typical
from lyapcore.regions.scaled import ScaledSystem

SPHERE, NEXT_SPHERE = (Rung((1,), "sphere", degree, 2) for degree in (1, 3))
TRIAL = Rung((1,), "shifted", 3, 2)


@pytest.fixture
def work():
    """Lorenz's M_1, after a sphere rung has given the best bound."""
    system = lc.systems.lorenz()
    prices = Prices(ScaledSystem.guess(system), "builtin")
    found = Schedule(Ledger(system, 3), [M(1)], prices, search=None)
    for rung, value in [(Rung((1,), "sphere", 0, 0), 30), (SPHERE, 20)]:
        found.climbs[M(1)].record(rung, None, value)
        found.ledger.bounds[M(1)] = SimpleNamespace(value=value, solves=1)
    return found


def test_a_higher_sphere_rung_is_a_safe_bet_only_while_trials_fail(work):
    climb = work.climbs[M(1)]
    assert climb.safe_bet() is None
    climb.record(TRIAL, 12, float("inf"))
    assert climb.safe_bet() == NEXT_SPHERE
    climb.record(TRIAL, 15, 15)
    assert climb.safe_bet() is None


@pytest.mark.parametrize(("left", "is_taken"), [(100, False), (LAST_CALL, True), (0.9, False)])
def test_a_safe_bet_jumps_the_queue_at_the_last_call(work, monkeypatch, left, is_taken):
    """`left` is the time left, in the bet's own expected seconds."""
    climb = work.climbs[M(1)]
    climb.record(TRIAL, 12, float("inf"))
    work.prices.count(NEXT_SPHERE)
    monkeypatch.setattr(schedule, "time_left", lambda: left * work.prices.seconds(NEXT_SPHERE))
    assert work._last_call(before=TRIAL) == ((climb, NEXT_SPHERE) if is_taken else None)


def test_without_a_witness_no_trial_is_wasted_far_below_the_typical_value(work):
    climb, ledger = work.climbs[M(1)], work.ledger
    ledger.rate = 15
    assert climb.trial(TRIAL) < 0
    ledger.typical = Typical(np.zeros(3), 100, np.array([0.9, 0, -14.6]), {1: 0.01})
    assert 0.8 < climb.trial(TRIAL) < 20
