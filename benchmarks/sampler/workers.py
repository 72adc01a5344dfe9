"""How many more trials `DFOSampler` needs when many run at once."""

from typing import Any

import optuna
import pandas as pd

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant, percent, wins
from benchmarks.sampler.problems import PROBLEMS, load
from benchmarks.sampler.trials import own_seed, play

_MANY, _ONE = "32 workers", "One worker"
_MARKS = {_MANY: (75, 100, 150, 200, 300), _ONE: (50, 100, 200)}


def sample(name: str, seed: int, trials: int, workers: int = 32, **options: Any) -> Values:
    seed, marks = own_seed(name, seed), _MARKS[_MANY if workers > 1 else _ONE]
    study = optuna.create_study(sampler=dfo_tune.DFOSampler(seed=seed, **options))
    return play(study, load(name), seed, min(trials, marks[-1]), marks, workers)


def _exact(part: str) -> list[str]:
    return [name for name in PROBLEMS[part] if name.endswith(" 0") and "sparse" not in name]


WORKERS = Suite(
    name="sampler-workers",
    problems=_exact("report"),
    development=_exact("development"),
    entrants={_MANY: Entrant(sample), _ONE: Entrant(sample, {"workers": 1})},
    seeds=[100],
    budget=_MARKS[_MANY][-1],
    smoke=("conditional 1 f1 levy 0", 12),
    sources=("dfo_tune_optuna",),
    libraries=("optuna", "coco-experiment"),
)


def table(records: pd.DataFrame) -> pd.DataFrame:
    many, one = (
        {n: by_entrant(records, f"loss at {n}")[name] for n in marks}
        for name, marks in _MARKS.items()
    )
    shares = {
        f"One worker, {m} trials": {f"{n} trials": percent(wins(many[n], one[m])) for n in many}
        for m in one
    }
    return pd.DataFrame(shares).rename_axis(_MANY)
