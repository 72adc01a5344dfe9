"""Compare tuners' test scores and times on 200,000 rows. See docs/benchmarks.md."""

import argparse
import time
from collections.abc import Callable
from itertools import product

import numpy as np
import optuna
import pandas as pd
from lightgbm import LGBMClassifier
from scipy import stats
from sklearn import clone
from sklearn.datasets import make_classification
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.metrics import log_loss
from sklearn.model_selection import HalvingRandomSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from dfo_tune import DFOSearchCV, Float, Int

ROWS, TRIALS = 200_000, 50
MODEL = LGBMClassifier(n_estimators=60, n_jobs=1, verbose=-1, random_state=0)
RANGES = {  # All are on a logarithmic scale.
    "learning_rate": (0.01, 1.0),
    "num_leaves": (4, 512),
    "min_child_samples": (2, 500),
    "reg_lambda": (1e-3, 100.0),
    "colsample_bytree": (0.3, 1.0),
}
SHAPE = {"n_informative": 8, "n_clusters_per_class": 8, "flip_y": 0.1}
SVM_ROWS, SVM_SECONDS = 15_000, 40
RESOURCES = "n_samples", None
SHARED = {"cv": 3, "scoring": "neg_log_loss"}


class Whole:
    """Whole numbers on a logarithmic scale, for scikit-learn's sampler."""

    def __init__(self, low: int, high: int) -> None:
        self.real = stats.loguniform(low, high)

    def rvs(self, random_state: object = None) -> int:
        return round(self.real.rvs(random_state=random_state))


def ranges(whole: type, real: type, **options: bool) -> dict:
    return {k: (whole if type(v[0]) is int else real)(*v, **options) for k, v in RANGES.items()}


def tpe(X: np.ndarray, y: np.ndarray, seed: int) -> dict:
    def objective(trial: optuna.Trial) -> float:
        params = {
            name: (trial.suggest_int if type(low) is int else trial.suggest_float)(
                name, low, high, log=True
            )
            for name, (low, high) in RANGES.items()
        }
        return -cross_val_score(clone(MODEL).set_params(**params), X, y, **SHARED).mean()

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(multivariate=True, seed=seed))
    study.optimize(objective, TRIALS)
    return study.best_params


def halving(X: np.ndarray, y: np.ndarray, seed: int) -> dict:
    rounds = {"n_candidates": 81, "min_resources": "exhaust", "return_train_score": False}
    space, options = ranges(Whole, stats.loguniform), {"refit": False, "random_state": seed}
    return HalvingRandomSearchCV(MODEL, space, **rounds, **options, **SHARED).fit(X, y).best_params_


def ours(X: np.ndarray, y: np.ndarray, seed: int, **options: object) -> dict:
    space = ranges(Int, Float, log=True)
    search = DFOSearchCV(MODEL, space, refit=False, random_state=seed, **options, **SHARED)
    return search.fit(X, y).best_params_


PEERS = {"halving": (halving, 1 / 2), "tpe": (tpe, 1 / 5)}  # With our share of the peer's time.


def measure(tuner: Callable[..., dict], seed: int, **options: object) -> tuple[float, float]:
    """Give the search's seconds, and the log loss of its choice on as many unseen rows."""
    X, y = make_classification(2 * ROWS, 14, random_state=seed, **SHAPE)
    start = time.perf_counter()
    params = tuner(X[:ROWS], y[:ROWS], seed, **options)
    seconds = time.perf_counter() - start
    model = clone(MODEL).set_params(**params).fit(X[:ROWS], y[:ROWS])
    return seconds, log_loss(y[ROWS:], model.predict_proba(X[ROWS:]))


def svm(seed: int, resource: str | None) -> tuple[float, float]:
    """Give the seconds and the test accuracy of a search with a time limit."""
    X, y = make_classification(2 * SVM_ROWS, 14, random_state=seed, **SHAPE)
    options = {"cv": 3, "max_time": SVM_SECONDS, "resource": resource, "random_state": seed}
    search = DFOSearchCV(make_pipeline(StandardScaler(), SVC()), **options)
    start = time.perf_counter()
    search.fit(X[:SVM_ROWS], y[:SVM_ROWS])
    return time.perf_counter() - start - search.refit_time_, search.score(
        X[SVM_ROWS:], y[SVM_ROWS:]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--svm", action="store_true", help="compare our two ways on an SVM instead")
    options, rows = parser.parse_args(), []
    if options.svm:
        for seed, resource in product(options.seeds, RESOURCES):
            print(seed, resource, *svm(seed, resource), flush=True)
        return
    for seed, name in product(options.seeds, options.peers):
        peer, share = PEERS[name]
        seconds, loss = measure(peer, seed)
        for resource in RESOURCES:
            ours_seconds, ours_loss = measure(
                ours, seed, max_time=share * seconds, resource=resource
            )
            rows.append([name, str(resource), seconds, ours_seconds / seconds, loss, ours_loss])
            print(seed, *rows[-1], flush=True)
    columns = ["peer", "resource", "peer's seconds", "our time, ratio", "peer's loss", "our loss"]
    print(pd.DataFrame(rows, columns=columns).groupby(columns[:2]).mean().round(3).to_string())


if __name__ == "__main__":
    main()
