"""Measure the true mean of the setting that each sampler returns. See docs/benchmarks.md."""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from problems import SUITES, load
from samplers import OURS, make_study

PEERS = ["TPESampler", "GPSampler", "CmaEsSampler", "RandomSampler"]
MARKS = (15, 25, 35, 50, 75, 100)


def measure(folder: Path, name: str, seed: int, sampler: str) -> pd.DataFrame:
    problem, study = load(folder, name, seed), make_study(sampler, seed)
    noise, seconds, rows = np.random.default_rng([seed, 7]), 0.0, []
    for trials in range(1, MARKS[-1] + 1):
        start = time.perf_counter()
        trial = study.ask(problem.space)
        seconds += time.perf_counter() - start
        study.tell(trial, problem.draw(trial.params, noise))
        if trials not in MARKS:
            continue
        common = {"trials": trials, "seconds": seconds / trials}
        rows.append({"answer": sampler, "regret": problem.regret(study.best_params), **common})
        if sampler == OURS:
            best = study.sampler.recommend(study)
            covered = abs(best.value - problem.mean(best.params)) <= 2 * best.stderr
            regret = problem.regret(best.params)
            rows.append({"answer": "recommend", "regret": regret, "covered": covered, **common})
    return pd.DataFrame(rows).assign(problem=name, seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of hpolib/ and hpobench/")
    parser.add_argument("output", type=Path, help="a CSV file for the measurements")
    parser.add_argument("--suite", choices=SUITES, default="report")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 110))
    parser.add_argument("--samplers", choices=[OURS, *PEERS], nargs="+", default=[OURS, *PEERS])
    options = parser.parse_args()
    runs = Parallel(-1, verbose=1)(
        delayed(measure)(options.folder, name, seed, sampler)
        for seed in options.seeds
        for name in SUITES[options.suite]
        for sampler in options.samplers
    )
    pd.concat(runs).to_csv(options.output, index=False)


if __name__ == "__main__":
    main()
