"""Calibrate a random simulation of an outbreak to the daily counts of people who are ill."""

import numpy as np

from dfo_tune import least_squares

PEOPLE, FIRST_CASES, DAYS = 20_000, 100, 40
TRUTH = np.array([0.45, 0.15])  # Daily rates of infection and of recovery.


def simulate(rates: np.ndarray, seed: int) -> np.ndarray:
    rng, healthy, ill = np.random.default_rng(seed), PEOPLE - FIRST_CASES, [FIRST_CASES]
    for _ in range(DAYS):
        infected = rng.binomial(healthy, -np.expm1(-rates[0] * ill[-1] / PEOPLE))
        healthy -= infected
        ill.append(ill[-1] + infected - rng.binomial(ill[-1], rates[1]))
    return np.array(ill[1:])


observed = simulate(TRUTH, seed=2024)
fit = least_squares(
    lambda rates, seed: simulate(rates, seed) - observed,
    [0.8, 0.4],
    bounds=[(0.01, 1)] * 2,
    noise="seeded",
    max_evals=200,
    seed=0,
)
print(f"{fit.method}, in {fit.nfev} runs: rates {fit.x.round(3)}; the data came from {TRUTH}")
print(f"The mean run misses a day's count by at most {np.abs(fit.residuals).max():.0f} people,")
print(f"of up to {observed.max():,}.")
