import numpy as np

from dfo_tune.numerics.statistics.fidelity import FidelitySelector

FULL = np.arange(8.0)
COSTS = np.tile([1, 2, 4, 8], (8, 1))


def checked(*columns, costs=COSTS):
    selector = FidelitySelector()
    assert selector.rung(0) == FidelitySelector.top
    selector.observe(FidelitySelector.top, np.column_stack([*columns, FULL]), costs)
    return selector


def test_the_cheapest_rung_that_ranks_rightly_is_taken():
    assert checked(FULL**3, FULL, FULL).rung(0) == 0
    assert checked(-FULL, 0 * FULL, FULL).rung(0) == 2
    assert checked(-FULL, -FULL, -FULL).rung(0) == FidelitySelector.top


def test_a_rung_that_saves_little_is_passed_over():
    assert (
        checked(FULL, FULL, FULL, costs=np.tile([7, 8, 8, 8], (8, 1))).rung(0)
        == FidelitySelector.top
    )


def test_a_run_ends_at_the_top():
    selector = checked(FULL, FULL, FULL)
    rungs = [selector.rung(progress) for progress in np.linspace(0, 0.9, 10)]
    assert rungs == sorted(rungs)
    assert rungs[-1] == FidelitySelector.top


def test_trust_is_checked_again_and_can_be_lost():
    selector, cheap = checked(FULL, FULL, FULL), 0
    while selector.rung(0) == 0:
        selector.observe(0, np.zeros((8, 4)), COSTS)
        cheap += 1
    selector.observe(FidelitySelector.top, np.column_stack([-FULL, FULL, FULL, FULL]), COSTS)
    assert cheap > 8
    assert selector.rung(0) == 1
