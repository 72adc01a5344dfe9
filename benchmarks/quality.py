"""Measure how good an answer each tuner finds for its fits. See docs/benchmarks.md."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import get_scorer
from sklearn.model_selection import ParameterSampler

from tasks import SUITES, load_task
from tuners import TUNERS, configured, cv_score

REFERENCE = "random candidate"
REFERENCE_CANDIDATES = 9


def measure(folder: Path, table: str, model: str, seed: int, tuners: list[str]) -> pd.DataFrame:
    """Run tuners on one task, and score their answers by the same code."""
    warnings.simplefilter("ignore")
    task = load_task(folder, table, model, seed)
    scored: dict[str, dict[str, float]] = {}

    def scores(params: dict[str, Any]) -> dict[str, float]:
        if (key := repr(sorted(params.items()))) not in scored:
            cv, test = cv_score(task, params), np.nan
            if np.isfinite(cv):
                fitted = configured(task, params).fit(task.X, task.y)
                test = get_scorer(task.scoring)(fitted, task.X_test, task.y_test)
            scored[key] = {"cv": cv, "test": test}
        return scored[key]

    rows = [
        {"tuner": name, "fits": answer.fits, "seconds": answer.seconds, **scores(answer.params)}
        for name in tuners
        for answer in TUNERS[name](task, seed)
    ]
    drawn = ParameterSampler(task.distributions(), REFERENCE_CANDIDATES, random_state=1000 + seed)
    rows += [{"tuner": REFERENCE, **scores(params)} for params in drawn]
    return pd.DataFrame(rows).assign(task=f"{table} {model}", seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of the tables")
    parser.add_argument("output", type=Path, help="a CSV file for the measurements")
    parser.add_argument("--suite", choices=SUITES, default="report")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2, 3])
    parser.add_argument("--tuners", choices=TUNERS, nargs="+", default=list(TUNERS))
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    runs = Parallel(options.jobs, return_as="generator", verbose=5)(
        delayed(measure)(options.folder, table, model, seed, options.tuners)
        for seed in options.seeds
        for table, model in SUITES[options.suite]
    )
    for number, rows in enumerate(runs):
        rows.to_csv(options.output, mode="a" if number else "w", header=not number, index=False)


if __name__ == "__main__":
    main()
