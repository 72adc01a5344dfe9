"""The true mean of the setting that each of Optuna's samplers returns."""

import zlib
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import optuna
import pandas as pd

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant, percent, wins
from benchmarks.sampler.problems import PROBLEMS, Problem, load

MARKS = 25, 50, 100  # The trials after which the answer is judged.


def own_seed(name: str, seed: int) -> int:
    """Give each problem its own seed, or like problems would share their first settings."""
    return zlib.crc32(f"{name} {seed}".encode())


def make_sampler(kind: str, seed: int, exact: bool = False, **options: Any) -> Any:
    """Give a sampler with its best documented settings."""
    if kind == "DFOSampler":
        return dfo_tune.DFOSampler(seed=seed, **options)
    if kind == "TPESampler":
        options |= {"multivariate": True, "group": True}
    if kind == "GPSampler":  # It leaves conditional parameters to another sampler.
        others = optuna.samplers.TPESampler(seed=seed)
        options |= {"independent_sampler": others, "deterministic_objective": exact}
    return getattr(optuna.samplers, kind)(seed=seed, **options)


def _recommended(study: optuna.Study, problem: Problem) -> Values:
    best = study.sampler.recommend(study)
    mean = problem.mean(best.params)
    return {"recommended": mean, "covered": bool(abs(best.value - mean) <= 2 * best.stderr)}


def play(
    study: optuna.Study,
    problem: Problem,
    seed: int,
    trials: int,
    marks: Sequence[int] = MARKS,
    workers: int = 1,
) -> Values:
    """Give the true mean of the best trial at each mark. Trials end in the order they began."""
    noise, running, values = np.random.default_rng([seed, 7]), deque(), {}
    for count in range(1, trials + 1):
        while len(running) < min(workers, trials + 1 - count):
            running.append((trial := study.ask(), problem.suggest(trial)))
        trial, params = running.popleft()
        study.tell(trial, problem.observe(params, noise))
        if count in marks:
            values[f"loss at {count}"] = problem.mean(study.best_params)
    return values | {"loss": problem.mean(study.best_params)}


def sample(name: str, seed: int, trials: int, kind: str = "DFOSampler", **options: Any) -> Values:
    problem, seed = load(name), own_seed(name, seed)
    study = optuna.create_study(sampler=make_sampler(kind, seed, problem.draw is None, **options))
    values = play(study, problem, seed, trials, MARKS[:-1])
    return values | (_recommended(study, problem) if kind == "DFOSampler" else {})


OURS, _PEER = "`DFOSampler`", Entrant(sample, peer=("optuna",))
SAMPLER = Suite(
    name="sampler",
    problems=PROBLEMS["report"],
    development=PROBLEMS["development"],
    entrants={
        OURS: Entrant(sample),
        "`TPESampler`": _PEER.but(kind="TPESampler"),
        "`GPSampler`": Entrant(sample, {"kind": "GPSampler"}, peer=("optuna", "torch"), seeds=1),
        "`RandomSampler`": _PEER.but(kind="RandomSampler"),
    },
    seeds=[100, 101, 102],
    budget=MARKS[-1],
    smoke=("conditional 1 f1 levy 0.15", 12),
    sources=("dfo_tune_optuna",),
    libraries=("optuna", "coco-experiment"),
)


def shares_won(records: pd.DataFrame, value: str = "loss") -> pd.DataFrame:
    """Give the share of runs that we win on each problem, with a column for each peer."""
    losses = by_entrant(records, value)
    ours = losses.pop(OURS)
    return losses.apply(lambda theirs: wins(ours, theirs))


def _by_trials(records: pd.DataFrame) -> dict[int, pd.DataFrame]:
    values = {mark: f"loss at {mark}" for mark in MARKS[:-1]} | {MARKS[-1]: "loss"}
    return {mark: shares_won(records, value) for mark, value in values.items()}


def table(records: pd.DataFrame) -> pd.DataFrame:
    rows = {f"All, at {mark} trials": won for mark, won in _by_trials(records).items()}
    last = shares_won(records)
    rows |= {f"`{name}`": won for name, won in last.groupby(lambda p: p.split()[0], sort=False)}
    noisy = records[~records["problem"].str.endswith(" 0")]
    rows["With noise, by `best_trial`"] = shares_won(noisy)
    rows["With noise, on `mixint`"] = shares_won(noisy[noisy["problem"].str.startswith("mixint")])
    answers = noisy.assign(loss=noisy["recommended"].fillna(noisy["loss"]))
    rows["With noise, by `recommend`"] = shares_won(answers)
    return pd.DataFrame({k: won.apply(percent) for k, won in rows.items()}).T.rename_axis(
        "Problems"
    )


def curves(records: pd.DataFrame) -> pd.DataFrame:
    shares = pd.DataFrame({mark: 100 * won.mean() for mark, won in _by_trials(records).items()})
    return shares.T.rename_axis(index="Trials", columns="Runs that DFOSampler wins, in percent")


def coverage(records: pd.DataFrame) -> pd.DataFrame:
    own = records[(records["entrant"] == OURS) & ~records["problem"].str.endswith(" 0")]
    covered = own["covered"].astype(bool).groupby(own["problem"].str.split().str[0], sort=False)
    row = covered.agg(lambda each: f"{each.sum()} of {len(each)}").rename(lambda name: f"`{name}`")
    return row.to_frame("True mean within two standard errors").T.rename_axis("`recommend`")


def headline(records: pd.DataFrame, peer: str) -> str:
    won = shares_won(records)[peer]
    networks = won[won.index.str.startswith("networks")]
    return (
        f"Wins {percent(won)} of runs on {len(won)} problems, "
        f"and {percent(networks)} on LCBench's networks"
    )
