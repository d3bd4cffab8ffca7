import numpy as np
import pytest

import lyapcore as lc
from lyapcore.dynamics.attractor import Attractor


def predation(immigration):
    """A cycle on which the prey nearly dies out, just beside the pole at x = -1/10."""
    eaten = "x y / (x + 1/10)"
    system = lc.ODE(f"x' = x (1 - x) - {eaten}; y' = {eaten} - y/2 + {immigration}")
    return Attractor(system, system.lift.complete(np.array([0.5, 0.5])))


@pytest.mark.parametrize(("immigration", "barriers"), [("0", [0, 1]), ("1/100", [0])])
def test_only_a_variable_that_stays_zero_is_a_barrier(immigration, barriers):
    assert [i for i, _ in predation(immigration)._barriers] == barriers


def test_a_population_that_nearly_dies_out_is_not_kicked_below_zero():
    attractor = predation(0)
    runs = attractor.perturbed(20)
    assert len(runs) == 20
    assert attractor.stepper.unscaled(np.vstack(runs))[:, :2].min() > 0
