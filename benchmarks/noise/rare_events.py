"""See whether a method finds the mean's minimizer when a large cost or gain is rare.

See docs/benchmarks.md.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from dfo_tune import minimize

# The variables, the event's rate, its weight in the mean, and whether there are bounds.
CASES = {
    "1 in 20": (3, 0.05, 1.0, False),
    "1 in 20, bounded": (3, 0.05, 1.0, True),
    "1 in 20, a gain": (3, 0.05, -0.4, True),
    "1 in 20, 8 variables": (8, 0.05, 1.0, False),
    "1 in 20, 25 variables": (25, 0.05, 1.0, False),
    "1 in 50": (3, 0.02, 1.0, False),
    "1 in 100": (3, 0.01, 1.0, False),
    "1 in 200": (3, 0.005, 1.0, False),
}


def left(case: str, noise: str, seed: int, method: str, budget: int) -> float:
    """Give the answer's squared distance from the mean's minimizer, over the median's."""
    (n, rate, weight, bounded), draws = CASES[case], np.random.default_rng(seed)

    def fun(x: np.ndarray, seed: int | None = None) -> float:
        rng = draws if seed is None else np.random.default_rng(seed)
        event = (rng.random() < rate) * weight / rate * np.square(x - 2).sum()
        return x @ x + rng.normal(0, 0.05) + event

    options = {"method": method, "noise": noise, "max_evals": budget, "seed": seed}
    bounds = [(-4, 4)] * n if bounded else None
    result = minimize(fun, draws.uniform(-1, 3, n), bounds=bounds, **options)
    return np.square(result.x / (2 * weight / (1 + weight)) - 1).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(101, 109))
    parser.add_argument("--budget", type=int, default=20_000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    cases = list(product(CASES, ["random", "seeded"], options.seeds))
    runs = pd.DataFrame(cases, columns=["case", "noise", "seed"])
    runs["left"] = Parallel(options.jobs)(
        delayed(left)(*case, options.method, options.budget) for case in cases
    )
    print("The share of the gap that is left. At the median's minimizer it is 1.")
    print(runs.pivot_table("left", "case", "noise", ["median", "max"], sort=False).round(3))


if __name__ == "__main__":
    main()
