import numpy as np
import pytest

from dfo_tune import SPSA, Optimizer, minimize


@pytest.mark.parametrize("n", [1, 10, 1000])
def test_a_step_takes_two_calls_on_one_seed_at_any_dimension(n):
    optimizer = Optimizer(x0=np.ones(n), x_scale=1, method="spsa", noise="seeded", seed=0)
    optimizer.tell(optimizer.ask(), n)
    for _ in range(5):
        first, second = optimizer.ask(50)
        assert first.seed == second.seed
        for trial in (first, second):
            optimizer.tell(trial, trial.x @ trial.x)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e6, 0), (1e-6, 5)])
def test_it_calibrates_itself_to_a_noisy_objective(scale, shift):
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: scale * (x @ x + rng.normal(0, 0.1)) + shift,
        np.ones(10),
        method="spsa",
        noise="random",
        max_evals=2000,
        seed=0,
    )
    assert result.x @ result.x < 0.1


def test_second_order_steps_help_in_a_narrow_valley():
    def reached(method):
        runs = [
            minimize(
                lambda x: x**2 @ [1, 30, 300], np.ones(3), method=method, max_evals=2000, seed=s
            )
            for s in range(5)
        ]
        return np.median([run.fun for run in runs])

    assert reached(SPSA(second_order=True)) < reached(SPSA()) / 10


@pytest.mark.parametrize(("n", "most"), [(2, 0.02), (30, 0.1)])
def test_seeded_losses_of_zero_or_one_lead_to_the_least_rate(n, most):
    """Most pairs tie. Neither may that widen them past a bound, nor slow the steps."""

    def failure(x, seed):
        rate = 0.05 + 0.9 * np.tanh(8 * np.square(x - 0.25).mean())
        return float(np.random.default_rng(seed).random() < rate)

    options = {"bounds": [(0, 1)] * n, "noise": "seeded", "max_evals": 5000, "seed": 0}
    x = minimize(failure, [0.5] * n, method="spsa", **options).x
    assert np.square(x - 0.25).mean() < most * 0.25**2


def test_lognormal_noise_in_many_variables_leaves_the_steps_their_budget():
    draws = np.random.default_rng(0)

    def cost(x):
        return np.square(x - 0.25).sum() + x[:2].sum() * draws.lognormal(-1.125, 1.5)

    options = {"bounds": [(0, 1)] * 21, "noise": "random", "max_evals": 4000, "seed": 0}
    points = [each.x.tobytes() for each in minimize(cost, [0.5] * 21, **options).history]
    assert len(set(points)) > 0.8 * len(points)  # Replicated differences would repeat theirs.
