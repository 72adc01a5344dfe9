"""Fit a table model for a task, and test it beside the untuned model."""

import math
import sys
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.compose import TransformedTargetRegressor
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from dfo_tune.checks import check_choice
from dfo_tune.types import Indices
from dfo_tune_cli.target import FOLDS
from dfo_tune_cli.task import LearningTask
from dfo_tune_sklearn import DFOClassifier, DFORegressor
from dfo_tune_sklearn.auto.families import FAMILIES
from dfo_tune_sklearn.auto.holdout import HoldoutSearch, TestSet
from dfo_tune_sklearn.auto.planning import UNTUNED
from dfo_tune_sklearn.spaces.ranges import own_settings
from dfo_tune_sklearn.validation.bootstrap import bootstrap_interval
from dfo_tune_sklearn.validation.copies import count_copies

AUTO, _SVM = "auto", "svm"
_DEFAULT_FITS, _DEFAULT_SECONDS = 100, 60  # For one family, and for all.
_PERIODS = 20  # Neighbours in time err alike, so the test's rows are resampled in so many runs.


class Tuned(NamedTuple):
    model: Any
    best_params: dict[str, Any]
    best_score: float
    test_score: float
    test_interval: tuple[float, float] | None
    untuned_score: float
    untuned_test_score: float
    n_fits: int
    n_train: int
    n_test: int
    n_copies: int
    interrupted: bool


def check_budget(options: Namespace) -> None:
    check_choice("model", options.model, [AUTO, *FAMILIES, _SVM])
    if (max_fits := options.max_fits) is not None and max_fits < FOLDS:
        raise ValueError(
            f"--max-fits {max_fits} cannot score one candidate. Give at least {FOLDS}, one a fold."
        )


def make_model(task: LearningTask, options: Namespace) -> Any:
    classifies, name = task.kind == "classification", options.model
    svm = SVC() if classifies else TransformedTargetRegressor(SVR(), transformer=StandardScaler())
    limits = {"max_time": options.max_time}
    if options.max_fits is not None:
        limits["max_fits"] = options.max_fits
    elif options.max_time is None:
        limits |= {"max_time": _DEFAULT_SECONDS} if name == AUTO else {"max_fits": _DEFAULT_FITS}
    texts = {k: v for k, v in (task.cleaner.kinds or {}).items() if v in ("category", "text")}
    model = DFOClassifier(pos_label=task.pos_label) if classifies else DFORegressor()
    return model.set_params(
        scoring=task.scorer,
        models={AUTO: None, _SVM: [svm]}.get(name, [name]),
        kinds=texts or None,  # The types of the other clean columns tell their kinds.
        n_jobs=None if options.jobs == 1 else options.jobs,
        random_state=options.seed,
        **limits,
    )


def tune(task: LearningTask, options: Namespace) -> Tuned:
    """The model that is returned has seen all the rows, if it is to be saved."""
    model, searches, interrupted = make_model(task, options), [], False
    rows, splits, refits = task.rows, task.test is None, options.save is not None

    def make_search(*arguments: Any) -> HoldoutSearch:
        searches.append(HoldoutSearch(*arguments, splits=splits, refits=refits))
        return searches[0]

    try:
        model.set_params(progress=sys.stderr.isatty())
        model._fit(make_search, rows.X, rows.y, None, rows.groups, rows.times)
    except KeyboardInterrupt:  # Before there is an answer, it ends the command.
        if not (interrupted := hasattr(model, "n_fits_")):
            raise
    (search,) = searches
    test, units = _test_rows(task, model, search)
    tuned, untuned = (test.scorer(each) for each in (search.tuned, search.untuned))
    board = model.leaderboard_
    if options.max_fits or not model.max_time:  # A program must count the untuned model's fits.
        model.max_fits += model.n_splits_
    return Tuned(
        model=model.set_params(progress=False),
        best_params={} if options.model == AUTO else _best_params(model, search),
        best_score=float(model.best_score_),
        test_score=tuned(),
        test_interval=bootstrap_interval(tuned, units, options.seed),
        untuned_score=search.untuned.mix.score if search.untuned else math.nan,
        untuned_test_score=untuned(),
        n_fits=model.n_fits_ - int(board["n_splits_scored"][board["model"] == UNTUNED].sum()),
        n_train=len(search.train),
        n_test=len(units),
        n_copies=count_copies(search.targets.copies),
        interrupted=interrupted,
    )


def _test_rows(task: LearningTask, model: Any, search: HoldoutSearch) -> tuple[TestSet, Indices]:
    """Give the test rows, and the units in which they are independent."""
    targets, rows = search.targets, search.test
    if (test := task.test) is not None:
        y = test.y.to_numpy() if targets.classes is None else targets.classes.searchsorted(test.y)
        units = np.arange(len(y)) if test.groups is None else pd.factorize(test.groups)[0]
        return TestSet(list(model._features(test.X)), y, search.metric), units
    units = rows if targets.copies is None else targets.copies[rows]
    if targets.groups is not None:
        units = targets.groups[rows]
    elif targets.times is not None and np.ptp(times := targets.times[rows]) >= _PERIODS / 2:
        units = (times - times.min()) * _PERIODS // (np.ptp(times) + 1)
    return TestSet([search.features.take(rows)], targets.y[rows], search.metric), units


def _best_params(model: Any, search: HoldoutSearch) -> dict[str, Any]:
    """Give the heaviest member's value of each setting that was searched."""
    own = own_settings(search.untuned.ensemble.members[0].model) if search.untuned else {}
    settings, searched = own | model.best_params_, model.leaderboard_["params"]
    return {f"model__{name}": settings.get(name) for each in searched for name in each}
