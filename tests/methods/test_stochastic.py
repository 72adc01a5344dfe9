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
    SampleAverage,
    TrustRegion,
    minimize,
)
from dfo_tune.methods.parts.sampling import Sampler
from dfo_tune.methods.stochastic.ranking_selection import select_best
from dfo_tune.problem.arguments import read_problem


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


@pytest.mark.parametrize("budget", [200, 3000])
def test_the_sample_averages_error_falls_as_the_root_of_the_sample(budget, tilted):
    """The minimizer of the mean of m samples errs by 1 / (2 sqrt(m)) in each variable."""
    options = {"method": "sample-average", "noise": "seeded", "max_evals": budget}
    runs = [minimize(tilted(bowl, 1), [0, 0], seed=seed, **options) for seed in range(8)]
    sizes = [
        sum(n > 3 for n in Counter(each.seed for each in run.history).values()) for run in runs
    ]
    assert np.mean(sizes) > budget / 200
    assert np.mean([bowl(run.x) * size for run, size in zip(runs, sizes, strict=True)]) < 3 * 0.5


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
    with pytest.raises(ValueError, match="objectives without noise"):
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


def test_a_selection_is_correct_with_its_stated_probability():
    """The hardest case: all the other points are worse by just the indifference."""
    problem, _ = read_problem([0.0], None, None, (), "random", None, 1, 0, None, None)
    rng, points = np.random.default_rng(0), np.arange(4.0)[:, None]

    def select():
        table = rng.normal(0.5 * (points != 2), 1, (4, 10_000))
        steps, reply = select_best(Sampler(problem), points, 0.5, confidence=0.9), None
        try:
            while request := steps.send(reply):
                reply = table[np.ix_(request.points[:, 0].astype(int), request.samples)]
        except StopIteration as end:
            return end.value

    assert np.mean([select() == 2 for _ in range(200)]) >= 0.9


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


def test_astro_dfs_standard_error_follows_the_radius(noisy, monkeypatch):
    """It stays below the radius squared, and samples are added only when that needs them."""
    stencils, compare = [], Sampler.compare

    def watched(sampler, points, limit):
        means = yield from compare(sampler, points, limit)
        stencils.append((np.ptp(points) / 2, means.losses.shape[1]))
        return means

    monkeypatch.setattr(Sampler, "compare", watched)
    options = {"method": "astro-df", "noise": "random", "max_evals": 5000, "seed": 0, "x_scale": 1}
    minimize(noisy(bowl, 1e-4), [0.0], **options)
    radii, sizes = np.transpose(stencils)
    edge = radii > 0.004
    errors = 1e-4 / np.sqrt(sizes[edge])  # Two samples can hide the noise for a few steps.
    assert np.quantile(errors / radii[edge] ** 2, 0.8) < 1.5
    assert sizes[radii > 0.02].max() == 2 < sizes[edge].max() / 20


def test_strong_changes_from_linear_to_quadratic_designs(batches):
    """In 6 variables a fractional factorial has 8 points, and a quadratic 28 with its centre."""
    sizes = [len(np.unique(batch, axis=0)) for batch in batches("strong", bowl, np.ones(6), 400)]
    designs = [size for size in sizes if size > 2]
    assert designs[0] == 8
    assert {27, 28} & set(designs)


def test_qnstops_design_takes_the_shape_of_the_hessian(batches):
    hessian = np.array([[13.0, 12.0], [12.0, 13.0]])  # Its curvatures are 25 and 1.
    designs = batches("qnstop", lambda x: x @ hessian @ x, [1.0, -2.0], 150)[10:35]
    spreads, axes = np.linalg.eigh([np.cov(design.T) for design in designs])
    assert np.median(spreads[:, 1] / spreads[:, 0]) == pytest.approx(25, rel=0.3)
    assert np.median(abs(axes[..., 1] @ [1, -1])) == pytest.approx(np.sqrt(2), rel=0.01)


def test_the_noisy_trust_region_follows_a_curved_valley(reached):
    assert reached("noisy-trust-region", optimize.rosen, [-1.2, 1], 0.01, budget=600) < 0.01


def test_the_noisy_trust_region_is_not_thrown_by_a_wall(reached):
    def walled(x):
        return bowl(x) + np.exp(min(400 * (x[0] - 0.6), 300))

    assert reached("noisy-trust-region", walled, deviation=0.3, budget=1000) < 0.1


def test_a_restart_does_not_lose_an_answer_that_has_converged():
    rng = np.random.default_rng(0)

    def steep(x):
        return (bowl(x) + (30 * bowl(x)) ** 6) * rng.normal(1, 0.01)

    for budget in range(400, 1000, 100):
        options = {"method": "noisy-trust-region", "noise": "random", "max_evals": budget}
        assert bowl(minimize(steep, [0.2, 0.5], seed=0, **options).x) < 1e-12
