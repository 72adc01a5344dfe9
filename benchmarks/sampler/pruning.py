"""Samplers with pruners, at equal epochs of training."""

from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna import pruners

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant, percent, wins
from benchmarks.sampler.curves import PROBLEMS, load
from benchmarks.sampler.surrogates import EPOCHS
from benchmarks.sampler.trials import make_sampler, own_seed

_PRUNERS: dict[str, Callable[[], Any]] = {
    "DFOPruner": lambda: dfo_tune.DFOPruner(),
    "HyperbandPruner": lambda: pruners.HyperbandPruner(min_resource=1, max_resource=EPOCHS),
    "MedianPruner": pruners.MedianPruner,
}


def train(
    name: str, seed: int, trainings: int, sampler: str, pruner: str, **options: Any
) -> Values:
    """Give the true final loss of the best complete trial, at half of the budget and at its end."""
    training, seed = load(name), own_seed(name, seed)
    study = optuna.create_study(
        sampler=make_sampler(sampler, seed, **options),
        pruner=_PRUNERS[pruner](),
        study_name=str(seed),
    )
    marks = {"loss at half": trainings * EPOCHS / 2, "loss": trainings * EPOCHS}
    noise, spent, losses = np.random.default_rng([seed, 7]), 0, {}
    while spent < marks["loss"]:
        trial = study.ask()
        for epoch, value in training.reports(training.problem.suggest(trial), noise).items():
            trial.report(value, epoch)
            if epoch < EPOCHS and trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, value)
            best = float(training.problem.mean(study.best_params))
            losses |= {key: best for key, mark in marks.items() if spent + EPOCHS <= mark}
        spent += epoch
    return losses


_OURS = Entrant(train, {"sampler": "DFOSampler", "pruner": "DFOPruner"})
_TPE = Entrant(train, {"sampler": "TPESampler"}, peer=("optuna",))
HYPERBAND = "`TPESampler` and `HyperbandPruner`"
PRUNING = Suite(
    name="pruning",
    problems=PROBLEMS["report"],
    development=PROBLEMS["development"],
    entrants={
        "`DFOSampler` and `DFOPruner`": _OURS,
        "`DFOSampler` and `HyperbandPruner`": _OURS.but(pruner="HyperbandPruner"),
        HYPERBAND: _TPE.but(pruner="HyperbandPruner"),
        "`TPESampler` and `MedianPruner`": _TPE.but(pruner="MedianPruner"),
    },
    seeds=[100, 101, 102],
    budget=20,
    smoke=("crossing f1 1 noisy", 4),
    sources=("dfo_tune_optuna",),
    libraries=("optuna", "coco-experiment"),
)


def table(records: pd.DataFrame) -> pd.DataFrame:
    whole, half = by_entrant(records), by_entrant(records, "loss at half")
    ours, early, others = whole.iloc[:, 0], half.iloc[:, 0], whole.columns[1:]
    columns = {
        "At 10 trainings": [percent(wins(early, half[name])) for name in others],
        "At 20": [percent(wins(ours, whole[name])) for name in others],
        "At 10, against their 20": [percent(wins(early, whole[name])) for name in others],
    }
    return pd.DataFrame(columns, index=others).rename_axis("Against")


def headline(records: pd.DataFrame) -> str:
    _, whole, half = table(records).loc[HYPERBAND]
    return f"Wins {whole} of runs, and {half} with half the epochs"
