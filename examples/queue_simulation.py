"""Choose the speeds of two servers in a row, from a simulation that takes a seed."""

import numpy as np

from dfo_tune import minimize

CUSTOMERS, WARM_UP = 2000, 200
PRICES = np.array([1.0, 0.25])  # Of a unit of each server's speed, in units of a customer's time.


def cost(speeds: np.ndarray, seed: int) -> float:
    """Give the mean time that a customer stays, plus the price of the speeds."""
    rng = np.random.default_rng(seed)
    arrivals = times = rng.exponential(size=CUSTOMERS).cumsum()
    for speed in speeds:
        work = rng.exponential(size=CUSTOMERS) / speed
        done = work.cumsum()
        times = done + np.maximum.accumulate(times - (done - work))  # Lindley's recursion.
    return (times - arrivals)[WARM_UP:].mean() + PRICES @ speeds


result = minimize(
    cost, [5, 5], bounds=[(1.1, 8)] * 2, method="astro-df", noise="seeded", max_evals=600, seed=0
)
print(f"{result.method}: speeds {result.x.round(2)}, cost {result.fun:.3f} ± {result.stderr:.3f}")
speeds = 1 + PRICES**-0.5
least = (1 / (speeds - 1) + PRICES * speeds).sum()
print(f"Queueing theory: speeds {speeds}, cost {least:.3f}")
