"""Compare samplers with pruners at equal epochs of training. See docs/benchmarks.md."""

import argparse
import math
import time
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from optuna import pruners
from optuna.trial import TrialState

import dfo_tune
from curves import SUITES, load
from samplers import be_quiet, make_study
from surrogates import EPOCHS

MARKS = (5, 10, 20)  # In whole trainings.
PRUNERS = {
    "DFOPruner": lambda: dfo_tune.DFOPruner(),
    "HyperbandPruner": lambda: pruners.HyperbandPruner(min_resource=1, max_resource=EPOCHS),
    "MedianPruner": pruners.MedianPruner,
    "NopPruner": pruners.NopPruner,
}
PEERS = ["TPESampler HyperbandPruner", "TPESampler MedianPruner"]
OURS = ["DFOSampler DFOPruner", "DFOSampler HyperbandPruner", "DFOSampler MedianPruner"]
ENTRANTS = [*OURS, "DFOSampler NopPruner", "TPESampler DFOPruner", *PEERS]


def measure(folder: Path, name: str, seed: int, entrant: str) -> pd.DataFrame:
    """Give the true final loss of the best trial that was complete at each mark."""
    be_quiet()
    training, (sampler, pruner) = load(folder, name), entrant.split()
    own = zlib.crc32(f"{name} {seed}".encode())  # Or like tasks would share their first settings.
    study = make_study(sampler, own, pruner=PRUNERS[pruner](), study_name=str(own))
    noise, spent, start = np.random.default_rng([own, 7]), 0, time.process_time()
    losses = dict.fromkeys(MARKS, math.inf)
    while spent < MARKS[-1] * EPOCHS:
        trial = study.ask()
        for epoch, value in training.reports(training.problem.suggest(trial), noise).items():
            trial.report(value, epoch)
            if epoch < EPOCHS and trial.should_prune():
                study.tell(trial, state=TrialState.PRUNED)
                break
        else:
            study.tell(trial, value)
            best = training.problem.mean(study.best_params)
            losses |= {mark: best for mark in MARKS if spent + EPOCHS <= mark * EPOCHS}
        spent += epoch
    seconds = (time.process_time() - start) / len(study.trials)
    rows = pd.DataFrame({"trainings": MARKS, "loss": losses.values()})
    return rows.assign(
        entrant=entrant, problem=name, seed=seed, trials=len(study.trials), seconds=seconds
    )


def tabulate(rows: pd.DataFrame) -> None:
    losses = rows.pivot(index=["problem", "seed"], columns=["entrant", "trainings"], values="loss")
    kinds = losses.index.get_level_values("problem").str.replace(" .* ", " ", regex=True)
    for peer in PEERS:
        for own, theirs in [*zip(MARKS, MARKS, strict=True), MARKS[1:]]:
            won = losses.xs(own, axis=1, level=1).lt(losses[peer, theirs], axis=0)
            shares = won.groupby(kinds).mean().T.assign(all=won.mean()).drop(peer)
            print(f"Share won at {own} trainings, against {peer} at {theirs}")
            print(shares.round(2).to_string(), "\n")
    ratios = np.log(losses.div(losses[PEERS[0], MARKS[-1]], axis=0))
    print(f"Loss over that of {PEERS[0]} at {MARKS[-1]}, geometric mean")
    print(np.exp(ratios.mean()).unstack().round(3).to_string(), "\n")
    print(rows.groupby("entrant")[["trials", "seconds"]].mean().round(3).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of lcbench/")
    parser.add_argument("--suite", choices=SUITES, default="report")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 104))
    options = parser.parse_args()
    runs = Parallel(-1, verbose=1)(
        delayed(measure)(options.folder, name, seed, entrant)
        for seed in options.seeds
        for name in SUITES[options.suite]
        for entrant in ENTRANTS
    )
    tabulate(pd.concat(runs))


if __name__ == "__main__":
    main()
