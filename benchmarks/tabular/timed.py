"""The test loss that each entrant reaches by tuning LightGBM, in some seconds of one core."""

import time
from collections.abc import Callable
from functools import wraps
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, StratifiedKFold

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite, Values
from benchmarks.harness.summaries import by_entrant, changes, with_error
from benchmarks.tabular.tables import BUNDLED, DEVELOPMENT, REPORT, Table, load_table

FOLDS = 5


def _lightgbm(table: Table, seed: int, **settings: Any) -> Any:
    kind = lightgbm.LGBMRegressor if table.regression else lightgbm.LGBMClassifier
    return kind(n_jobs=1, verbose=-1, random_state=seed, **settings)


def _folds(table: Table, seed: int) -> Any:
    return (KFold if table.regression else StratifiedKFold)(FOLDS, shuffle=True, random_state=seed)


def _tested(fit: Callable[..., Any]) -> Callable[..., Values]:
    """Make an entrant's function from one that fits a model to a table."""

    @wraps(fit)
    def solve(name: str, seed: int, budget: float, share: float = 1, **options: Any) -> Values:
        table, start = load_table(name, seed), time.process_time()
        model = fit(table, share * budget, seed, **options)
        return {"fitting": round(time.process_time() - start, 2), "loss": table.test_loss(model)}

    return solve


@_tested
def untuned(table: Table, seconds: float, seed: int) -> Any:
    return _lightgbm(table, seed).fit(table.X, table.y)


@_tested
def search(table: Table, seconds: float, seed: int, **options: Any) -> Any:
    options |= {"scoring": table.scoring, "cv": _folds(table, seed), "random_state": seed}
    model = dfo_tune.DFOSearchCV(_lightgbm(table, seed), max_time=seconds, **options)
    return model.fit(table.X, table.y)


@_tested
def tpe(table: Table, seconds: float, seed: int) -> Any:
    """Cross-validate each trial with early stopping. The last trial and the refit run over."""
    import optuna

    classes = 0 if table.regression else len(np.unique(table.y))
    task = {"objective": {0: "regression", 2: "binary"}.get(classes, "multiclass")}
    task |= {"num_class": classes} if classes > 2 else {}
    task |= {"metric": "rmse"} if table.regression else {}
    folds = list(_folds(table, seed).split(table.X, table.y))

    def objective(trial: optuna.Trial) -> float:
        trial.suggest_float("learning_rate", 0.01, 0.3, log=True)
        trial.suggest_int("num_leaves", 4, 128, log=True)
        trial.suggest_int("min_child_samples", 2, 100, log=True)
        trial.suggest_float("reg_lambda", 1e-3, 100, log=True)
        trial.suggest_float("colsample_bytree", 0.2, 1)
        trial.suggest_float("subsample", 0.4, 1)
        fixed = {"subsample_freq": 1, "num_threads": 1, "verbose": -1, "seed": seed}
        curve, _ = lightgbm.cv(
            trial.params | task | fixed,
            lightgbm.Dataset(table.X, table.y),
            num_boost_round=3000,
            folds=folds,
            callbacks=[lightgbm.early_stopping(50, verbose=False)],
        ).values()
        trial.set_user_attr("n_estimators", len(curve))
        return curve[-1]

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True))
    own = {"learning_rate": 0.1, "num_leaves": 31, "min_child_samples": 20, "reg_lambda": 1e-3}
    study.enqueue_trial(own | {"colsample_bytree": 1.0, "subsample": 1.0})
    end = time.process_time() + seconds
    while time.process_time() < end:  # Its own timeout reads the calendar.
        study.optimize(objective, 1)
    best = study.best_params | study.best_trial.user_attrs
    return _lightgbm(table, seed, subsample_freq=1, **best).fit(table.X, table.y)


@_tested
def flaml(table: Table, seconds: float, seed: int) -> Any:
    from flaml import AutoML

    model = AutoML()
    model.fit(
        table.X.copy(),
        table.y,
        task="regression" if table.regression else "classification",
        metric="rmse" if table.regression else "log_loss",
        estimator_list=["lgbm"],
        time_budget=seconds,
        n_jobs=1,
        seed=seed,
        verbose=0,
    )
    return model


UNTUNED, TPE = "Untuned LightGBM", "Optuna's TPE with early stopping"
TIMED_SEARCH = Suite(
    name="timed-search",
    problems=REPORT,
    development=DEVELOPMENT[::3],
    entrants={
        "`DFOSearchCV`": Entrant(search),
        "`DFOSearchCV` in a quarter of the time": Entrant(search).but(share=0.25),
        TPE: Entrant(tpe, peer=("optuna",)),
        "FLAML": Entrant(flaml, peer=("flaml",), seeds=1),
        UNTUNED: Entrant(untuned, peer=("lightgbm",)),
    },
    seeds=[100],
    budget=20,
    smoke=(BUNDLED, 0.5),
    sources=("dfo_tune_sklearn",),
    libraries=("scikit-learn", "lightgbm", "xgboost-cpu", "catboost"),
    clocked=True,
)


def _beside_tpe(records: pd.DataFrame, entrant: str) -> dict[str, str]:
    """Compare an entrant's runs with TPE's on the same table and seed."""
    losses = by_entrant(records)
    ratios = (losses[entrant] / losses[TPE]).dropna()
    cells = {
        "Runs with a lower loss than TPE's": f"{(ratios < 1).sum()} of {len(ratios)}",
        "Median change from TPE's loss": f"{100 * (ratios.median() - 1):+.1f}%",
    }
    return dict.fromkeys(cells, "") if entrant == TPE else cells


def standings(records: pd.DataFrame) -> pd.DataFrame:
    ours, rows = records["entrant"].iloc[0], {}
    for name, own in records.groupby("entrant", sort=False):
        gains, leads = changes(records, name, UNTUNED), changes(records, ours, name)
        rows[name] = {
            "Mean change in loss": with_error(gains, "%"),
            "Median": f"{gains.median():.1f}%",
            "Tables on which the first row is lower": f"{(leads < 0).sum()} of {len(leads)}"
            * (name != ours),
            "Longest fit": f"{own['fitting'].max():.0f} s",
        } | _beside_tpe(records, str(name))
    return pd.DataFrame(rows).T.drop(UNTUNED).rename_axis("Entrant")


def headline(records: pd.DataFrame, peer: str) -> str:
    leads = changes(records, records["entrant"].iloc[0], peer)
    return (
        f"Lower test loss on {(leads < 0).sum()} of {len(leads)} tables; "
        f"the median change is {leads.median():+.1f}%"
    )
