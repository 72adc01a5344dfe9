"""What `prior_from` makes of earlier runs."""

import math

import numpy as np
import pytest
from scipy.stats import spearmanr

from dfo_tune import Choice, Float, Int
from dfo_tune.methods.base import Outcome
from dfo_tune.methods.bayesian.rank_model import ranks
from dfo_tune.methods.bayesian.transfer import Source, prior_from
from dfo_tune.numerics.gaussian_process.learning_curves import Curve
from dfo_tune.problem.spaces.box import Box
from dfo_tune.problem.spaces.parameters import ParameterSpace

RANGES = {"rate": Float(1e-4, 1, log=True), "depth": Int(1, 9), "kind": ["a", "b", "c"]}


def loss(x):
    depth = x.get("depth", 3)
    return (math.log10(x["rate"]) + 2) ** 2 + (depth - 3) ** 2 / 8 + (x.get("kind", "b") != "b")


def draws(space, n, seed=0):
    return space.snap(space.spread(np.random.default_rng(seed).random((n, space.n))))


def run_on(ranges, f=loss, n=60):
    space = ParameterSpace(ranges)
    settings = [space.decode(point) for point in draws(space, n)]
    return Source(settings, [f(each) for each in settings])


def expected(prior, space, points):
    return prior.trend(space.features(points)[0]).reshape(len(points), -1)[:, 0]


@pytest.mark.parametrize(
    "earlier",
    [
        RANGES,
        RANGES | {"rate": Float(1e-7, 100, log=True), "depth": Int(2, 7)},
        RANGES | {"kind": ["z", "b", "a"], "idle": Float(0, 1)},
        {"rate": RANGES["rate"], "depth": Choice([1, 3, 5, 9])},
    ],
)
def test_the_trend_orders_settings_of_a_space_that_only_overlaps(earlier):
    space = ParameterSpace(RANGES)
    prior, points = prior_from(space, [run_on(earlier)]), draws(space, 100, seed=1)
    losses = [loss(space.decode(point)) for point in points]
    assert spearmanr(expected(prior, space, points), losses).statistic > 0.8
    assert loss(space.decode(prior.portfolio[0])) < np.quantile(losses, 0.15)


def test_only_the_order_of_the_losses_matters():
    space = ParameterSpace(RANGES)
    plain, bent = (
        prior_from(space, [run_on(RANGES, f)]) for f in (loss, lambda x: 1e9 * loss(x) ** 3 - 7)
    )
    points = draws(space, 10)
    assert np.array_equal(expected(plain, space, points), expected(bent, space, points))


def test_arrays_are_matched_by_position_and_failures_count_as_worst():
    xs = np.random.default_rng(0).uniform(-4, 4, (3000, 2))
    losses = np.where(xs[:, 0] > 2, math.inf, ((xs - [1, -3]) ** 2).sum(axis=1))
    space = Box(None, [(0, 3), (-2, 2), (5, 7)])
    prior = prior_from(space, [Source(xs, losses)])
    assert space.decode(prior.portfolio[0])[:2] == pytest.approx([1, -2], abs=0.4)
    sound, failing = expected(prior, space, np.array([space.encode([a, 0, 6]) for a in (1, 2.8)]))
    assert sound < failing


def test_useless_runs_are_refused():
    with pytest.raises(ValueError, match="no successful result"):
        Source([{"rate": 0.1}], [math.inf])
    with pytest.raises(ValueError, match=r"shares no parameter.*'lr'.*'rate'"):
        prior_from(ParameterSpace(RANGES), [Source([{"lr": 0.1}], [1.0])])


def test_a_stopped_training_is_ranked_by_its_rivals_at_the_same_step():
    def training(*losses):
        curve = Curve(np.arange(len(losses), dtype=float), np.array(losses, float))
        return Outcome(losses[-1], learning_curve=curve, share=len(losses) / 3 % 1 or None)

    # These losses rise, so a stopped training's last one is below every final one.
    best_first = [
        training(1, 11, 21),
        training(2),
        training(3, 13, 23),
        training(1, 19),
        training(4),
        training(5),
        Outcome(math.nan),
    ]
    assert ranks(best_first[::-1]).tolist() == [math.inf, 5, 4, 3, 2, 1, 0]
