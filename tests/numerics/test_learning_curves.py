import numpy as np
import pytest

from dfo_tune.numerics.gaussian_process.learning_curves import (
    Curve,
    TypicalCurve,
    on_grid,
    remaining,
)

STEPS = np.arange(100.0)


def test_checkpoints_average_the_latest_reports_at_ever_earlier_steps():
    checkpoints = Curve(STEPS[:50], STEPS[:50]).checkpoints(horizon=99)
    assert checkpoints.losses.tolist() == [6.5, 18.0, 45.5]  # Steps 6-7, 17-19 and 42-49.
    assert checkpoints.remaining == pytest.approx(remaining((checkpoints.losses + 1) / 100))


def test_a_final_loss_takes_the_place_of_the_last_reports():
    checkpoints = Curve(STEPS, STEPS, complete=True).checkpoints(horizon=99, final=-1.0)
    assert (checkpoints.remaining[-1], checkpoints.losses[-1]) == (0, -1)
    assert checkpoints.remaining[:-1].min() > 0


def test_stopped_bad_curves_do_not_pass_for_a_steeper_typical_curve():
    def curve(level, length):  # All fall by 2 in a whole training.
        return Curve(STEPS[:length], level + 2 * remaining((STEPS[:length] + 1) / 100))

    curves = [curve(0, 100), *(curve(50 + k, 10) for k in range(9))]
    typical = TypicalCurve([on_grid(each, 99, None) for each in curves])
    assert typical.level(curve(7, 60).checkpoints(99)) == pytest.approx(7, abs=0.01)
