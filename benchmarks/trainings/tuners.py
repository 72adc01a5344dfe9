"""The setting that each tuner returns on ARLBench, and the score that it claims for it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna import pruners

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import with_error
from benchmarks.sampler.trials import make_sampler, own_seed
from benchmarks.trainings.arlbench import CHECKPOINTS, DEVELOPMENT, REPORT, Task, load

_STARTUP = 10  # RL Zoo's number of trials before it models or prunes.
_PRUNERS: dict[str | None, Callable[[], Any]] = {
    None: pruners.NopPruner,
    "DFOPruner": lambda: dfo_tune.DFOPruner(),
    "HyperbandPruner": lambda: pruners.HyperbandPruner(1, CHECKPOINTS),
    "MedianPruner": lambda: pruners.MedianPruner(_STARTUP, n_warmup_steps=CHECKPOINTS // 3),
}


def _judged(task: Task, params: dict[str, Any], claimed: float, *interval: float) -> Values:
    score, mean = task.score(params), task.mean(params)
    values = {"loss": -score, "score": score, "excess": task.normalized(claimed) - mean}
    low, high = map(task.normalized, interval or (0, 0))
    return values | ({"covered": low <= mean <= high} if interval else {})


def by_minimize(name: str, seed: int, trainings: int, **options: Any) -> Values:
    task = load(name)

    def train(params: dict[str, Any], seed: int) -> Iterator[float]:
        return (-value for value in task.train(params, seed))

    space = {k: dfo_tune.Float(*each) if each else [0, 1] for k, each in task.ranges.items()}
    result = dfo_tune.minimize(
        train,
        space=space,
        noise="seeded",
        max_evals=trainings,
        seed=own_seed(name, seed),
        **options,
    )
    low, high = result.interval
    return _judged(task, result.x, -result.fun, -high, -low)


def _suggest(trial: optuna.Trial, task: Task) -> dict[str, Any]:
    return {
        name: trial.suggest_float(name, *each[:2], log=each[2])
        if each
        else trial.suggest_categorical(name, [0, 1])
        for name, each in task.ranges.items()
    }


def by_study(
    name: str, seed: int, trainings: int, sampler: str, pruner: str | None = None, times: int = 1
) -> Values:
    """Judge the study's answer at the budget, and at each doubling up to `times` as much."""
    task, seed, ours = load(name), own_seed(name, seed), sampler == "DFOSampler"
    study = optuna.create_study(
        sampler=make_sampler(sampler, seed),
        pruner=_PRUNERS[pruner](),
        direction="maximize",
        study_name=str(seed),
    )
    seeds, spent, answers = np.random.default_rng([seed, 7]), 0, []
    for doublings in range(times.bit_length()):
        while spent + CHECKPOINTS <= trainings * CHECKPOINTS << doublings:
            params = _suggest(trial := study.ask(), task)
            own = study.sampler.seed_for(trial) if ours else int(seeds.integers(2**30))
            for step, value in enumerate(task.train(params, own), 1):
                trial.report(value, step)
                if step < CHECKPOINTS and trial.should_prune():
                    study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                    break
            else:
                study.tell(trial, value)
            spent += step
        if ours:
            best = study.sampler.recommend(study)
            interval = best.value - 2 * best.stderr, best.value + 2 * best.stderr
            answers.append(_judged(task, best.params, best.value, *interval))
        else:
            answers.append(_judged(task, study.best_params, study.best_value))
    return answers[0] | {f"score x{2**i}": each["score"] for i, each in enumerate(answers) if i}


_PEER = Entrant(by_study, {"times": 4}, peer=("optuna",), seeds=10)
RL_ZOO = "RL Zoo's recipe: `TPESampler` and `MedianPruner`"
TRAININGS = Suite(
    name="trainings",
    problems=REPORT,
    development=DEVELOPMENT,
    entrants={
        "`minimize`": Entrant(by_minimize),
        "`DFOSampler` and `DFOPruner`": Entrant(
            by_study, {"sampler": "DFOSampler", "pruner": "DFOPruner"}, seeds=20
        ),
        RL_ZOO: _PEER.but(sampler="TPESampler", pruner="MedianPruner"),
        "`TPESampler` and `HyperbandPruner`": _PEER.but(
            sampler="TPESampler", pruner="HyperbandPruner"
        ),
        "`GPSampler`": Entrant(
            by_study, {"sampler": "GPSampler", "times": 2}, peer=("optuna", "torch"), seeds=8
        ),
        "`RandomSampler`": Entrant(
            by_study, {"sampler": "RandomSampler", "times": 4}, peer=("optuna",)
        ),
    },
    seeds=range(100, 130),
    budget=30,
    smoke=("made up", 4),
    sources=("dfo_tune_optuna",),
    libraries=("optuna",),
)


def _mean_of_tasks(runs: pd.DataFrame, value: str) -> str:
    """Give the mean, with its error over the seeds: every entrant has the same tasks."""
    return with_error(runs.groupby("seed")[value].mean())


def table(records: pd.DataFrame) -> pd.DataFrame:
    n, rows = TRAININGS.budget, {}
    for entrant, runs in records.groupby("entrant", sort=False):
        covered = runs["covered"].dropna()
        rows[entrant] = {
            f"After {n} trainings": _mean_of_tasks(runs, "score"),
            **{f"After {n * k}": _mean_of_tasks(runs, f"score x{k}") for k in (2, 4)},
            "Claimed minus true mean": _mean_of_tasks(runs, "excess"),
            "Intervals that cover it": f"{covered.mean():.0%}" if len(covered) else "",
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Tuner")


def headline(records: pd.DataFrame) -> str:
    means = records.groupby("entrant")[["score", "score x4"]].mean()
    ours, (theirs, longer) = means["score"][TRAININGS.default], means.loc[RL_ZOO]
    return (
        f"Scores {ours:.2f}, where the median setting has 0 and the best 1. The recipe scores "
        f"{theirs:.2f}, or {longer:.2f} with four times the budget"
    )
