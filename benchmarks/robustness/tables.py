"""Measure attack() on tree models, beside ART and the exact answer. See docs/benchmarks.md."""

import argparse
import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from art.attacks.evasion import HopSkipJump, ZooAttack
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.preprocessing import minmax_scale
from sklearn.tree import DecisionTreeClassifier

from dfo_tune import attack
from exact import least_distance
from peers import ORDERS, run_art

TABLES = "magic", "wdbc", "waveform_40"  # The defaults were chosen on four others.
SEED, N_INPUTS, MOST_ROWS, BUDGET = 100, 25, 3000, 1000
EPS = {"linf": 0.05, "l2": 0.15}  # Each column's range is 1.


def beside_art(model: Any, x: np.ndarray, norm: str) -> str:
    own = attack(
        model, x, eps=EPS[norm], norm=norm, bounds=(0, 1), max_queries=BUDGET // 5, seed=SEED
    )
    assert ((model.predict(own.x_adv) != model.predict(x)) == own.success).all()
    art = partial(run_art, predict=model.predict_proba, x=x, norm=norm, budget=BUDGET)
    jump = partial(HopSkipJump, norm=ORDERS[norm], max_iter=BUDGET, verbose=False)
    zoo = partial(ZooAttack, max_iter=BUDGET, initial_const=10, nb_parallel=10, verbose=False)
    zoo = partial(zoo, use_resize=False, use_importance=False, abort_early=False)
    peers = {
        "HopSkipJump": [art(partial(jump, init_eval=n)) for n in (30, 100)],
        "ZOO": [
            art(partial(zoo, variable_h=step, learning_rate=rate), with_starts=False)
            for step, rate in [(0.2, 0.1), (0.05, 0.01)]
        ],
    }
    shares = {name: max((run <= EPS[norm]).mean() for run in runs) for name, runs in peers.items()}
    return f"ours {own.success.mean():.0%}, " + ", ".join(f"{n} {s:.0%}" for n, s in shares.items())


def beside_exact(model: Any, x: np.ndarray, norm: str) -> str:
    ones, whole = np.ones(x.shape[1]), np.zeros(x.shape[1], bool)
    exact = [least_distance(model, row, ones, whole, (0 * ones, ones), norm) for row in x]
    ratios = attack(model, x, norm=norm, bounds=(0, 1), seed=SEED).distance / exact
    return (
        f"{np.median(ratios):.3f} of the exact distance at the median and {ratios.mean():.3f} on "
        f"average; {(ratios <= 1.1).mean():.0%} within a tenth"
    )


MODELS = {
    "tree": (DecisionTreeClassifier(max_depth=6), beside_exact),
    "small forest": (RandomForestClassifier(10, max_depth=4), beside_exact),
    "forest": (RandomForestClassifier(30), beside_art),
    "boosting": (HistGradientBoostingClassifier(max_iter=30, learning_rate=0.3), beside_art),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of PMLB's tables, as NAME.csv.gz")
    logging.disable(logging.WARNING)
    for name in TABLES:
        table = pd.read_csv(parser.parse_args().folder / f"{name}.csv.gz")
        table = table.sample(min(len(table), MOST_ROWS), random_state=SEED)
        y, x = table.pop("target").to_numpy(), minmax_scale(table).clip(0, 1)
        for kind, (model, measure) in MODELS.items():
            model.set_params(random_state=SEED).fit(x[N_INPUTS:], y[N_INPUTS:])
            for norm in ORDERS:
                print(f"{name}, {kind}, {norm}: {measure(model, x[:N_INPUTS], norm)}", flush=True)


if __name__ == "__main__":
    main()
