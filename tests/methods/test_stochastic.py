"""What sets each stochastic method apart."""

from collections import Counter

import numpy as np
import pytest
from scipy import optimize

from dfo_tune import (
    GPS,
    MADS,
    SPSA,
    KieferWolfowitz,
    Optimizer,
    RankingSelection,
    SampleAverage,
    TrustRegion,
    minimize,
)


def bowl(x):
    return (x - 0.3) @ (x - 0.3)


@pytest.fixture
def reached(noisy):
    """Give the median true value of a method's answers under independent noise."""

    def median(method, fun=bowl, x0=(-1, -1, -1), deviation=0.1, budget=3000, runs=3):
        options = {"method": method, "noise": "random", "max_evals": budget}
        found = [minimize(noisy(fun, deviation, s), x0, seed=s, **options).x for s in range(runs)]
        return np.median([fun(x) for x in found])

    return median


def test_kiefer_wolfowitz_has_the_better_rate_with_common_random_numbers(answers, tilted):
    """The squared error falls as 1 / k with them, and as k ** (-2 / 3) without."""

    def errors(noise):
        fun, rng = tilted(bowl, 0.3), np.random.default_rng(0)
        drawn = fun if noise == "seeded" else lambda x: fun(x, rng.integers(2**32))
        runs = [answers(KieferWolfowitz(), drawn, [0.0], noise, [60, 3000], s) for s in range(12)]
        return np.mean([list(map(bowl, run)) for run in runs], axis=0)

    shared, apart = errors("seeded"), errors("random")
    assert shared[0] / shared[1] > 50**0.8
    assert shared[1] < apart[1] / 10


def test_the_sample_averages_error_falls_as_the_root_of_the_sample(answers, tilted):
    fun = tilted(bowl, 1)
    runs = [answers(SampleAverage(), fun, [0, 0], "seeded", [300, 7500], s) for s in range(8)]
    early, late = np.sqrt(np.mean([list(map(bowl, run)) for run in runs], axis=0))
    assert early / late > 25**0.35


@pytest.mark.parametrize("inner", [None, TrustRegion(), MADS()], ids=repr)
def test_the_sample_average_solves_a_finite_sum_exactly(inner):
    centres = np.random.default_rng(0).normal(size=(7, 2))
    options = {"noise": "seeded", "n_samples": 7, "max_evals": 3000, "seed": 0}
    result = minimize(
        lambda x, i: bowl(x - centres[i]), [0, 0], method=SampleAverage(inner), **options
    )
    assert result.x == pytest.approx(centres.mean(axis=0) + 0.3, abs=1e-5)
    assert result.fun == pytest.approx(centres.var(axis=0).sum())


def test_the_sample_average_refuses_to_wrap_a_method_for_noise():
    with pytest.raises(ValueError, match="for objectives without noise"):
        minimize(bowl, [0.0], method=SampleAverage(SPSA()))


@pytest.mark.parametrize(
    ("method", "plain"),
    [
        ("stochastic-nelder-mead", "nelder-mead"),
        ("stochastic-direct-search", GPS(search=False)),
        ("stochastic-implicit-filtering", "implicit-filtering"),
        ("noisy-trust-region", "trust-region"),
    ],
)
def test_it_goes_on_where_its_plain_form_stalls(method, plain, reached):
    assert reached(method, deviation=0.3) < reached(plain, deviation=0.3) / 4


def test_a_selection_is_correct_with_its_stated_probability(noisy):
    """The first poll is at 0 and ±0.2, and the next is around the point that was selected."""

    def selects_the_best(seed):
        fun = noisy(lambda x: -0.8 * (x[0] > 0.1), 1, seed)
        method = RankingSelection(confidence=0.9)
        optimizer = Optimizer(x0=[0.0], method=method, noise="random", seed=seed)
        while round(abs((trial := optimizer.ask()).x[0]), 9) in (0, 0.2):
            optimizer.tell(trial, fun(trial.x))
        return optimizer.result().x[0] > 0.1

    assert np.mean([selects_the_best(seed) for seed in range(200)]) >= 0.9


@pytest.mark.parametrize("curvature", [1e-4, 1, 1e4])
def test_the_stochastic_line_search_needs_no_schedule(curvature, reached):
    options = {"fun": lambda x: curvature * bowl(x), "x0": [20, -5, 3], "deviation": curvature / 10}
    assert reached("stochastic-line-search", **options) < curvature / 10


def test_storm_survives_corrupt_values():
    def reached(method, seed):
        rng = np.random.default_rng(seed)
        options = {"method": method, "noise": "random", "max_evals": 3000, "seed": seed}
        return bowl(
            minimize(lambda x: -1e4 if rng.random() < 0.005 else bowl(x), [-2] * 3, **options).x
        )

    assert max(reached("storm", seed) for seed in range(5)) < 1e-3


def test_astro_dfs_standard_error_follows_the_radius(noisy):
    """To keep it near the radius squared, a smaller stencil needs far more samples."""
    options = {"method": "astro-df", "noise": "random", "max_evals": 20_000, "seed": 0}
    points = minimize(noisy(bowl, 1e-4), [0.0], **options).history.x[:-100]
    counts = Counter(abs(x[0] - 0.3) for x in points)
    radii = np.array([radius for radius, count in counts.items() if count > 3 and radius > 1e-3])
    errors = 1e-4 / np.sqrt([counts[radius] for radius in radii])
    assert len(radii) > 3
    assert (errors < 2 * radii**2).all()
    assert max(count for radius, count in counts.items() if radius > 0.05) <= 3


def test_strong_changes_from_linear_to_quadratic_designs(batches):
    """In 6 variables a fractional factorial has 8 points, and a quadratic 28 with its centre."""
    sizes = [len(np.unique(batch, axis=0)) for batch in batches("strong", bowl, np.ones(6), 400)]
    designs = [size for size in sizes if size > 2]
    assert designs[0] == 8
    assert {27, 28} & set(designs)


def test_qnstops_design_takes_the_shape_of_the_hessian(batches):
    hessian = np.array([[13.0, 12.0], [12.0, 13.0]])  # Its curvatures are 25 and 1.
    design = batches("qnstop", lambda x: x @ hessian @ x, [1.0, -2.0], 200)[-2]
    spreads, axes = np.linalg.eigh(np.cov(design.T))
    assert spreads[1] / spreads[0] == pytest.approx(25, rel=0.3)
    assert abs(axes[:, 1] @ [1, -1]) == pytest.approx(np.sqrt(2), rel=0.01)


def test_the_noisy_trust_region_follows_a_curved_valley(reached):
    assert reached("noisy-trust-region", optimize.rosen, [-1.2, 1], 0.01, budget=600) < 0.01


def test_the_noisy_trust_region_is_not_thrown_by_a_wall(reached):
    def walled(x):
        return bowl(x) + np.exp(min(400 * (x[0] - 0.6), 300))

    assert reached("noisy-trust-region", walled, deviation=0.3, budget=1000) < 0.1
