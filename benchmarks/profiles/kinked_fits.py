"""Compare `least_squares` with MADS on 1-norm and minimax fits. See docs/benchmarks.md."""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from dfo_tune import least_squares, minimize
from problems import CLAMPED, SETS, load

LOSSES = {"absolute": np.sum, "max": np.max}
BUDGETS = {"auto": 50, "mads": 250}  # In units of n + 1 evaluations.
TOLERANCE = 1e-3  # Of the gap between the start and the least value that either finds.


def measure(name: str, seed: int, loss: str) -> dict:
    x0 = load("more-wild", name, "smooth", seed).x0

    def residuals(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return SETS["more-wild"][name]["fun"](x.clip(0) if name.startswith(CLAMPED) else x)

    def total(x: np.ndarray) -> float:
        return LOSSES[loss](np.abs(residuals(x)))

    unit = len(x0) + 1
    results = {
        "auto": least_squares(residuals, x0, loss=loss, max_evals=BUDGETS["auto"] * unit, seed=0),
        "mads": minimize(total, x0, method="mads", max_evals=BUDGETS["mads"] * unit, seed=0),
    }
    least = min(result.fun for result in results.values())
    level, row = least + TOLERANCE * (total(x0) - least), {"loss": loss}
    for solver, result in results.items():
        hits = np.flatnonzero(result.history.fun <= level)
        row[solver] = hits[0] + 1 if len(hits) else np.inf
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=101)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    jobs = (delayed(measure)(k, options.seed, loss) for loss in LOSSES for k in SETS["more-wild"])
    for loss, runs in pd.DataFrame(Parallel(options.jobs)(jobs)).groupby("loss"):
        solved, ratios = np.isfinite(runs[list(BUDGETS)]), runs["auto"] / runs["mads"]
        both = ratios[solved.all(axis=1)]
        print(loss, "solved:", solved.sum().to_dict())
        print(
            f"  median ratio: {ratios.median():.3f}; of the {len(both)} that both solve:", end=" "
        )
        print(f"{both.median():.3f}")


if __name__ == "__main__":
    main()
