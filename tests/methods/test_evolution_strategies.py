import numpy as np
import pytest
from scipy.stats import special_ortho_group

from dfo_tune import ARS, CMAES, minimize


def ellipsoid(x):
    return float(np.logspace(0, 6, len(x)) @ x**2)


def rastrigin(x):
    return float(np.sum(x**2 + 10 * (1 - np.cos(2 * np.pi * x))))


def cost(fun, x0, method, seed):
    result = minimize(fun, x0, method=method, target=1e-8, max_evals=6000, seed=seed)
    return result.nfev if result.fun <= 1e-8 else np.inf


def test_cma_es_is_indifferent_to_rotation():
    turn, x0 = special_ortho_group.rvs(5, random_state=0), np.full(5, 0.4)

    def turned(x):
        return ellipsoid(turn @ x)

    plain = np.mean([cost(ellipsoid, x0, CMAES(), seed) for seed in range(4)])
    rotated = np.mean([cost(turned, turn.T @ x0, CMAES(), seed) for seed in range(4)])
    assert plain < 2000
    assert rotated == pytest.approx(plain, rel=0.2)
    assert cost(ellipsoid, x0, CMAES(separable=True), 0) < plain
    assert cost(turned, turn.T @ x0, CMAES(separable=True), 0) == np.inf


def test_without_noise_cma_es_uses_only_ranks():
    options = {"method": "cma-es", "max_evals": 200, "seed": 0}
    plain = minimize(ellipsoid, np.ones(3), **options)
    warped = minimize(lambda x: np.log1p(ellipsoid(x)), np.ones(3), **options)
    assert np.array_equal(plain.history.x, warped.history.x)


def test_restarts_leave_a_local_minimum():
    def best(method):
        bounds = [(-4, 6)] * 2
        return minimize(rastrigin, [3, 3], bounds=bounds, method=method, max_evals=12_000, seed=0)

    once = best(CMAES(step=0.01, restarts=False))
    assert (once.fun > 15, once.nfev < 1500) == (True, True)
    assert best(CMAES(step=0.1)).fun < 1e-8


def test_under_noise_a_restart_must_beat_the_answer_to_replace_it():
    def two_wells(x, seed):
        return min((x[0] - 4) ** 2, (x[0] + 3) ** 2 + 1) + np.random.default_rng(seed).normal()

    options = {"bounds": [(-5, 5)], "method": CMAES(step=0.02), "noise": "seeded", "seed": 0}
    answers = []
    minimize(two_wells, [3.5], max_evals=2500, callback=lambda r: answers.append(r.x[0]), **options)
    assert np.abs(np.array(answers[100:]) - 4).max() < 0.1
    assert minimize(two_wells, [-3.5], max_evals=2500, **options).x[0] == pytest.approx(4, abs=0.1)


def test_under_noise_cma_es_heeds_a_rare_disaster():
    """Ranks alone would settle near 1, where the typical loss is least. The mean's is at -1."""

    def gamble(x, seed):
        draw = np.random.default_rng([seed, abs(hash(x[0]))]).random()
        return (x[0] - 1) ** 2 + (draw < 0.1) * 40 * x[0]

    method = CMAES(step=1, population=60)
    assert minimize(gamble, [0.0], method=method, noise="seeded", max_evals=2000, seed=0).x < 0.6


def test_a_whole_covariance_of_many_variables_is_refused():
    with pytest.raises(ValueError, match="Use separable=True"):
        minimize(lambda x: pytest.fail("called"), np.ones(6000), method=CMAES(separable=False))
    assert minimize(lambda x: x @ x, np.ones(6000), method="cma-es", max_evals=100).success


def test_ars_is_indifferent_to_the_scale_of_rewards():
    options = {"method": "ars", "max_evals": 400, "seed": 0}
    plain = minimize(lambda x: x @ x, np.ones(4), **options)
    scaled = minimize(lambda x: 1e6 * (x @ x) - 3e6, np.ones(4), **options)
    assert np.allclose(plain.history.x, scaled.history.x, atol=1e-8)
    assert plain.fun < 0.05


@pytest.mark.parametrize("method", ["ars", "cma-es"])
def test_a_plateau_widens_the_search(method):
    def far_well(x):
        return min(np.sum((x - 6) ** 2), 16.0)

    assert minimize(far_well, [0.0, 0.0], method=method, max_evals=3000, seed=0).fun < 1


@pytest.mark.parametrize(
    "method", [ARS(n_best=5), ARS(perturbation=0), CMAES(population=1), CMAES(step=-1)]
)
def test_bad_options_are_refused(method):
    with pytest.raises(ValueError, match="must"):
        minimize(ellipsoid, [1.0], method=method)


def test_cooling_bounds_the_spread_on_a_slope_and_narrows_it_at_the_end():
    def spreads(cooling):
        seen = []
        method = CMAES(step=0.5, cooling=cooling, population=20)
        minimize(
            lambda x: seen.append(x) or x.sum(), np.zeros(10), method=method, max_evals=601, seed=0
        )
        return np.sqrt(np.reshape(seen[1:], (30, 20, 10)).var(axis=1).mean(axis=1))

    cooled = spreads(0.1)
    assert cooled.max() < 0.7
    assert cooled[-1] < 0.15 < 0.3 < cooled[15]
    assert spreads(None)[-1] > 5
