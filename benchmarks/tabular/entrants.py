"""dfo-tune and its peers. Each takes a table, seconds and a seed, and gives a fitted model.

Each imports its own library, since AutoGluon needs an environment of its own.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import lightgbm
import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold

from tables import Table

FOLDS = 5


def _lightgbm(table: Table, seed: int, **settings: Any) -> Any:
    kind = lightgbm.LGBMRegressor if table.regression else lightgbm.LGBMClassifier
    return kind(n_jobs=1, verbose=-1, random_state=seed, **settings)


def _folds(table: Table, seed: int) -> Any:
    return (KFold if table.regression else StratifiedKFold)(FOLDS, shuffle=True, random_state=seed)


def untuned(table: Table, seconds: float, seed: int) -> Any:
    return _lightgbm(table, seed).fit(table.X, table.y)


def search(table: Table, seconds: float, seed: int) -> Any:
    from dfo_tune import DFOSearchCV

    common = {"scoring": table.scoring, "cv": _folds(table, seed), "random_state": seed}
    return DFOSearchCV(_lightgbm(table, seed), max_time=seconds, **common).fit(table.X, table.y)


def estimator(table: Table, seconds: float, seed: int) -> Any:
    from dfo_tune import DFOClassifier, DFORegressor

    kind = DFORegressor if table.regression else DFOClassifier
    return kind(max_time=seconds, random_state=seed).fit(table.X, table.y)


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

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True))
    own = {"learning_rate": 0.1, "num_leaves": 31, "min_child_samples": 20, "reg_lambda": 1e-3}
    study.enqueue_trial(own | {"colsample_bytree": 1.0, "subsample": 1.0})
    study.optimize(objective, timeout=seconds)
    best = study.best_params | study.best_trial.user_attrs
    return _lightgbm(table, seed, subsample_freq=1, **best).fit(table.X, table.y)


def flaml(learners: list[str] | str, table: Table, seconds: float, seed: int) -> Any:
    from flaml import AutoML

    model = AutoML()
    model.fit(
        table.X.copy(),
        table.y,
        task="regression" if table.regression else "classification",
        metric="rmse" if table.regression else "log_loss",
        estimator_list=learners,
        time_budget=seconds,
        n_jobs=1,
        seed=seed,
        verbose=0,
    )
    return model


def autogluon(table: Table, seconds: float, seed: int) -> Any:
    """Its best preset's portfolio without networks, bagged. A minute is too short to stack."""
    from autogluon.tabular import TabularPredictor

    folder = tempfile.TemporaryDirectory()
    classes = "binary" if len(np.unique(table.y)) == 2 else "multiclass"
    model = TabularPredictor(
        "target",
        problem_type="regression" if table.regression else classes,
        eval_metric="rmse" if table.regression else "log_loss",
        path=folder.name,
        verbosity=0,
        learner_kwargs={"random_state": seed},
    ).fit(
        table.X.assign(target=table.y),
        time_limit=seconds,
        presets="best_quality",
        excluded_model_types=["NN_TORCH", "FASTAI"],
        dynamic_stacking=False,
        num_stack_levels=0,
        num_bag_folds=FOLDS,
        num_cpus=1,
        ag_args_ensemble={"fold_fitting_strategy": "sequential_local"},
    )
    model.folder = folder  # Its models are read from there when it predicts.
    return model


class Entrant(NamedTuple):
    fit: Callable[[Table, float, int], Any]
    seconds: float


ENTRANTS = {
    "untuned": Entrant(untuned, 0),
    "search-5": Entrant(search, 5),
    "search-20": Entrant(search, 20),
    "tpe-20": Entrant(tpe, 20),
    "flaml-lightgbm-20": Entrant(partial(flaml, ["lgbm"]), 20),
    "estimator-60": Entrant(estimator, 60),
    "flaml-60": Entrant(partial(flaml, "auto"), 60),
    "autogluon-60": Entrant(autogluon, 60),
}
