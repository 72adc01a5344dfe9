"""`DFOSearchCV`: a search over hyperparameters that pays for one split at a time."""

import math
import os
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from copy import copy
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.metrics import get_scorer_names
from sklearn.utils import indexable

from dfo_tune.checks import unknown_name
from dfo_tune.engine.checkpoint.journal import stored_header
from dfo_tune.engine.checkpoint.locks import claimed
from dfo_tune.engine.run import Run
from dfo_tune.engine.workers.pool import Placement, read_placement
from dfo_tune.methods.base import Method, Outcome
from dfo_tune.methods.registry import find_method
from dfo_tune.notebook import Summarized
from dfo_tune_sklearn import private
from dfo_tune_sklearn.boosting.early_stopping import check_validation_rows
from dfo_tune_sklearn.cross_validation import cross_validate, forget_fit
from dfo_tune_sklearn.fits import Fitter
from dfo_tune_sklearn.identity import has_unchecked_stages
from dfo_tune_sklearn.limits import read_limits
from dfo_tune_sklearn.planning import make_splits, plan_run
from dfo_tune_sklearn.rescoring import rescore
from dfo_tune_sklearn.resources import Resource, Subsets
from dfo_tune_sklearn.results import (
    NoScoreError,
    complete_rows,
    failed_rows,
    front_rows,
    metric_names,
    report_failures,
    report_other_scores,
    select_rows,
    tabulate,
    winning_score,
)
from dfo_tune_sklearn.selection import nearest_to_limits, rows_in_time
from dfo_tune_sklearn.tracking import one_tracked_run
from dfo_tune_sklearn.unscored import SplitTargets, StandIns, report_unscored, unscored_splits

_MEANS = ("mean_test_", "mean_train_")


def check_scorer_name(scoring: Any) -> None:
    """Refuse a misspelt scorer with the nearest name; scikit-learn would list them all."""
    if isinstance(scoring, str) and scoring not in get_scorer_names():
        raise unknown_name("scoring", scoring, get_scorer_names())


def _ended_by_plan(run: Run, n_splits: int) -> bool:
    """Say whether splits may be missing for lack of time, and not of fits or through Ctrl-C."""
    if run.problem.n_samples != n_splits:
        return any(record.level == 0 for record in run.records)
    return run.session.history.deadline is not None and run.session.reason is not None


def _check_first_score(outcome: Outcome, targets: SplitTargets) -> None:
    """End a search whose metric is undefined on its first split, if the others are no better."""
    if outcome.outputs and math.isnan(outcome.value) and (flaw := targets.common_flaw()):
        raise NoScoreError(f"The first score is NaN. {flaw}")


class DFOSearchCV(Summarized, private.BaseSearchCV):
    """Search for the hyperparameters with the best cross-validated score.

    It takes the place of `RandomizedSearchCV`. Most candidates are fitted on one split only,
    and the promising ones on more. The winner has been scored on every split, unless `max_time`
    is too short for that. A booster's number of rounds is read from each fit's validation curve.

    Parameters
    ----------
    estimator : estimator object
    param_distributions : dict or list of dicts, optional
        For each parameter a list, a SciPy distribution, or a `Float`, `Int` or `Choice`.
        By default, built-in ranges for the common estimators, also inside pipelines.
    method : str or method object, default="auto"
        A name from `list_methods(job="sklearn")`, or an object such as `Racing(confidence=0.95)`.
    n_iter : int, optional
        Buys `n_iter` times the number of splits in fits, as in `RandomizedSearchCV`.
        The default is 10, or no limit if `max_time` is given.
    max_fits : int, optional
        The number of fits, in place of `n_iter`. The refit is not counted, and a fit on a share of
        the resource counts as that share.
    max_time : float, optional
        Seconds for the search and the refit. The default method then weighs each candidate's
        promise against its time.
    checkpoint : path, optional
        A file that records each fit. The same search resumes from it, also with a larger budget.
    constraints : callable, NonlinearConstraint or a list of them, optional
        Rules between parameters. Each takes a candidate's dict, and a callable says whether it is
        allowed. No other candidate is fitted.
    limits : dict, optional
        A pair (least, most) for the mean of a score that `scoring` names, of "fit_time", or of
        "score_time", the seconds to predict and score a split. None is an open end. The winner is
        the best within them, or else with a warning the nearest to them.
    objectives : list of str, optional
        Two or more names, as for `limits`. The search is then for the front of their best
        compromises, from which `refit` chooses.
    resource : str or None, default="auto"
        What early fits have less of: "n_samples" for rows, or a parameter such as "n_estimators".
        "auto" takes rows if the method needs a resource, and by default for a kernel machine on
        10,000 training rows or more, or on 40,000 if `max_time` is short for them. The search may
        then use fewer splits too. The winner is always scored on all of it.
    min_resources, max_resources : int, optional
        The least and the full amount. By default the full one is the estimator's own, and the least
        is a sixteenth of that.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to fit, in place of joblib's workers. It is not shut down, copied or saved.
    eval_timeout : float, optional
        Seconds after which one fit is ended, and counts as failed.
    scoring, n_jobs, cv, error_score, return_train_score
        As in `RandomizedSearchCV`.
    refit : bool, str or callable, default=True
        As in `RandomizedSearchCV`. Of several scorers, the one that it names is optimized, or
        else the first. A callable chooses among the candidates that have every split.
    verbose : int, default=0
        1 shows a progress bar, and more prints a line for each fit.
    pre_dispatch : int or str
        It has no effect: at most three fits for each worker are waiting at any time.
    random_state : int or RandomState, optional
        The same value and `n_jobs` give the same search, unless the search comes near
        `max_time` or there are more than 8 workers; see `Bayes`.

    Attributes
    ----------
    cv_results_ : dict
        A row for each candidate. Splits that were not run are NaN, means are over those that
        were, and `n_splits_scored` counts them. Ranks put complete candidates first. With `limits`,
        `violation` is the most by which a row is past one. With a resource, a candidate has a row
        for each amount, which is in `n_resources`.
    front_ : ndarray
        With `objectives`, the rows of `cv_results_` that are on the Pareto front.
    n_fits_ : int
        The number of fits, without the refit.
    method_ : str
        The name of the method that ran.
    best_estimator_, best_score_, best_params_, best_index_, scorer_, n_splits_, refit_time_
        As in `RandomizedSearchCV`, and so are `multimetric_`, `classes_`, `n_features_in_`
        and `feature_names_in_`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> search = DFOSearchCV(SVC(), max_fits=40, random_state=0).fit(*load_iris(return_X_y=True))
    >>> search.n_fits_, bool(search.best_score_ > 0.96)
    (40, True)
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **private.BaseSearchCV._parameter_constraints,
        "param_distributions": [dict, list, None],
        "scoring": [str, callable, list, tuple, dict, None],
        "method": [str, Method],
        "n_iter": [private.Interval(Integral, 1, None, closed="left"), None],
        "max_fits": [private.Interval(Integral, 1, None, closed="left"), None],
        "max_time": [private.Interval(Real, 0, None, closed="neither"), None],
        "checkpoint": [str, os.PathLike, None],
        "constraints": "no_validation",
        "limits": [dict, None],
        "executor": "no_validation",
        "eval_timeout": "no_validation",
        "objectives": [list, tuple, None],
        "resource": [str, None],
        "min_resources": [Integral, None],
        "max_resources": [Integral, None],
        "random_state": ["random_state", np.random.Generator],
    }

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any = None,
        *,
        method: str | Method = "auto",
        n_iter: int | None = None,
        max_fits: int | None = None,
        max_time: float | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        constraints: Any = None,
        limits: dict[str, tuple[float | None, float | None]] | None = None,
        objectives: Sequence[str] | None = None,
        resource: str | None = "auto",
        min_resources: int | None = None,
        max_resources: int | None = None,
        executor: Executor | None = None,
        eval_timeout: float | None = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: int | np.random.RandomState | None = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param_distributions = param_distributions
        self.method = method
        self.n_iter = n_iter
        self.max_fits = max_fits
        self.max_time = max_time
        self.checkpoint = checkpoint
        self.constraints = constraints
        self.limits = limits
        self.executor = executor
        self.eval_timeout = eval_timeout
        self.objectives = objectives
        self.resource = resource
        self.min_resources = min_resources
        self.max_resources = max_resources
        self.random_state = random_state

    @private.fit_context(prefer_skip_nested_validation=False)
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, then refit the best candidate on all the data.

        `params` go to the estimator, the scorer and the splitter as in `RandomizedSearchCV`.
        After Ctrl-C, `cv_results_` and `best_params_` hold what was found until then.
        """
        started = time.perf_counter()
        check_scorer_name(self.scoring)
        scorer, _ = self._get_scorers()
        X, y = indexable(X, y)
        routed = self._get_routed_params_for_fit(private.check_method_params(X, params=params))
        check_validation_rows(self.estimator, routed.estimator.fit)
        splits = make_splits(self, X, y, routed.splitter.split)
        fitter = Fitter(
            clone(self.estimator),
            X,
            y,
            scorer,
            len(splits),
            metric=self.refit if isinstance(self.refit, str) else None,
            fit_params=routed.estimator.fit,
            score_params=routed.scorer.score,
            train_scores=bool(self.return_train_score),
            raising=self.error_score == "raise",
            verbose=self.verbose,
            limited=tuple(self.limits or ()),
            objectives=tuple(self.objectives or ()),
        )
        targets = SplitTargets(y, splits, is_classifier(self.estimator))
        placement = read_placement(self.n_jobs, self.executor, self.eval_timeout)
        with one_tracked_run(self), claimed(self.checkpoint):
            run, resource, self._space = plan_run(
                self, fitter, splits, placement.n_workers, started
            )
            subsets = Subsets(resource, splits, self.estimator, y)
            try:
                self._search(run, fitter, subsets, targets, placement)
            except KeyboardInterrupt:
                if run.records:
                    self._keep_checked_results(run, fitter, subsets)
                raise
            unscored = unscored_splits(run.records)
            report_failures(
                run.records, self.error_score, left_out=unscored, hint=targets.common_flaw()
            )
            report_unscored(unscored, targets)
            self._keep_checked_results(run, fitter, subsets)
            complete = complete_rows(self.cv_results_, len(splits), resource)
            if not (_ended_by_plan(run, len(splits)) or len(complete)):
                raise ValueError(
                    f"The checkpoint has used the budget, with {self.n_fits_} fits, but no "
                    "candidate has every split. Give "
                    f"max_fits={math.ceil(run.cost) + len(splits)} or more."
                )
            if self.refit:
                self._refit(fitter)
        return self

    def __sklearn_clone__(self) -> Self:
        twin = super(DFOSearchCV, copy(self)).__sklearn_clone__()
        twin.executor = self.executor
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"executor": None}

    def _summary(self) -> list[tuple[str, Any]]:
        if not hasattr(self, "cv_results_"):
            return []
        candidates = len(self.cv_results_["params"])
        rows: list[tuple[str, Any]]
        rows = [("Method", self.method_), ("Fits", f"{self.n_fits_}, of {candidates} candidates")]
        rows += [("Compromises", str(len(self.front_)))] if hasattr(self, "front_") else []
        rows += [("Best score", self.best_score_)] if hasattr(self, "best_score_") else []
        return rows + list(getattr(self, "best_params_", {}).items())

    def _search(
        self,
        run: Run,
        fitter: Fitter,
        subsets: Subsets,
        targets: SplitTargets,
        placement: Placement,
    ) -> None:
        def after_fit() -> None:
            if (names := metric_names(run.records[-1:])) is not None:
                self._check_refit_for_multimetric(names)
            if len(run.records) == 1 and private.metric_name(fitter.scorer, own="score"):
                _check_first_score(run.records[0].outcome, targets)
            report_fit()

        stand_ins = StandIns(targets, len(subsets.resource.fidelities.costs))
        with private.callback_tasks(self, fitter.X, fitter.y, run.problem.budget) as report_fit:
            cross_validate(run, fitter, subsets, placement, self.verbose == 1, after_fit, stand_ins)

    def _keep_checked_results(self, run: Run, fitter: Fitter, subsets: Subsets) -> None:
        self._keep_results(run, fitter, subsets.resource)
        if has_unchecked_stages(stored_header(self.checkpoint)):
            params, winner = self.cv_results_["params"], getattr(self, "best_index_", 0)
            forget_fit(self)  # Ctrl-C must leave no unchecked score behind.
            rescore(run, fitter, subsets, params, winner)
            self._keep_results(run, fitter, subsets.resource)

    def _keep_results(self, run: Run, fitter: Fitter, resource: Resource) -> None:
        forget_fit(self)
        self.n_fits_, self.n_splits_ = len(run.records), fitter.n_splits
        self.method_ = (find_method(self.method) or run.method).info.name
        self.scorer_ = private.named_scorers(fitter.scorer)
        self.multimetric_ = metric_names(run.records) is not None
        self.cv_results_ = results = tabulate(
            run.records,
            run.problem.space,
            fitter.n_splits,
            self.error_score,
            fitter.train_scores,
            read_limits(self.limits),
            resource,
            fitter.metric,
        )
        names = [key.removeprefix("mean_") for key in results if key.startswith(_MEANS)]
        names.sort(key=lambda name: name != f"test_{fitter.metric}")
        report_other_scores(results, names, fitter.n_splits)
        complete = complete_rows(results, fitter.n_splits, resource)
        failed = failed_rows(run.records)
        self._standing = np.isin(np.arange(len(failed)), complete), failed  # For `to_study`.
        if _ended_by_plan(run, fitter.n_splits) and not (len(complete) and fitter.objectives):
            complete = rows_in_time(results, complete, names[0], fitter.n_splits)
        if self.limits and len(complete):
            complete = nearest_to_limits(complete, results["violation"][complete])
        if fitter.objectives:
            self.front_ = complete = front_rows(results, complete, fitter.objectives)
        if not len(complete) or (self.multimetric_ and not self.refit):
            return
        metric = self.refit if self.multimetric_ else "score"
        choice = self._select_best_index(self.refit, metric, select_rows(results, complete))
        self.best_index_ = complete[choice]
        self.best_params_ = results["params"][self.best_index_]
        if not callable(self.refit):
            self.best_score_ = winning_score(
                results, self.best_index_, f"test_{metric}", self.n_splits_
            )

    def _refit(self, fitter: Fitter) -> None:
        start = time.perf_counter()
        self.best_estimator_ = best = fitter.refit(self.best_params_)
        self.refit_time_ = time.perf_counter() - start
        if hasattr(best, "feature_names_in_"):
            self.feature_names_in_ = best.feature_names_in_
