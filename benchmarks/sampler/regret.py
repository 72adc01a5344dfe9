"""Measure the true mean of the setting that each sampler returns. See docs/benchmarks.md."""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from problems import FAMILIES, SUITES, load
from samplers import OURS, be_quiet, make_study

PEERS = ["TPESampler", "GPSampler", "SMAC", "RandomSampler"]
MARKS = (25, 50, 100, 300)


def measure(folder: Path, name: str, seed: int, sampler: str, n_trials: int) -> pd.DataFrame:
    be_quiet()
    problem = load(folder, name)
    study, noise = make_study(sampler, seed, problem), np.random.default_rng([seed, 7])
    seconds, settings, rows = 0.0, set(), []
    for trials in range(1, n_trials + 1):
        start = time.process_time()
        params = problem.suggest(trial := study.ask())
        seconds += time.process_time() - start
        study.tell(trial, problem.observe(params, noise))
        settings.add(tuple(params.items()))
        if trials not in MARKS:
            continue
        common = {"trials": trials, "seconds": seconds / trials, "repeats": trials - len(settings)}
        rows.append({"answer": sampler, "mean": problem.mean(study.best_params), **common})
        if sampler == OURS:
            best = study.sampler.recommend(study)
            mean = problem.mean(best.params)
            covered = abs(best.value - mean) <= 2 * best.stderr
            rows.append({"answer": "recommend", "mean": mean, "covered": covered, **common})
    return pd.DataFrame(rows).assign(problem=name, seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of hpolib/, hpobench/ and lcbench/")
    parser.add_argument("output", type=Path, help="a CSV file for the measurements")
    parser.add_argument("--suite", choices=SUITES, default="report")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 104))
    parser.add_argument("--samplers", choices=[OURS, *PEERS], nargs="+", default=[OURS, *PEERS])
    parser.add_argument("--trials", type=int, choices=MARKS, default=100)
    parser.add_argument("--families", choices=FAMILIES, nargs="+", default=FAMILIES)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    runs = Parallel(options.jobs, verbose=1)(
        delayed(measure)(options.folder, name, seed, sampler, options.trials)
        for seed in options.seeds
        for name in SUITES[options.suite]
        for sampler in options.samplers
        if name.split()[0] in options.families
    )
    pd.concat(runs).to_csv(options.output, index=False)


if __name__ == "__main__":
    main()
