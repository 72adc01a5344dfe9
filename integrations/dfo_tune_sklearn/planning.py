"""From the arguments of a `DFOSearchCV` to its splits and its run."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import check_cv

from dfo_tune.engine.checkpoint.journal import stored_header
from dfo_tune.engine.limits import Limits
from dfo_tune.engine.run import Run
from dfo_tune.engine.session import window_for
from dfo_tune.methods.registry import find_method
from dfo_tune.problem.identity.description import describe
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_sklearn import private
from dfo_tune_sklearn.cross_validation import check_max_fits, refit_cost, seeded_splitter
from dfo_tune_sklearn.fits import Fitter
from dfo_tune_sklearn.identity import STAGES, identify
from dfo_tune_sklearn.limits import read_limits
from dfo_tune_sklearn.resources import ROWS, Resource, gains_from_fewer_rows, read_resource
from dfo_tune_sklearn.spaces.ranges import SearchRanges, choose_ranges, read_ranges
from dfo_tune_sklearn.spaces.settings import make_problem
from dfo_tune_sklearn.splits import Split, fewest_training_rows

_DEFAULT_N_ITER = 10  # RandomizedSearchCV's.


def make_splits(search: BaseEstimator, X: Any, y: Any, params: dict[str, Any]) -> list[Split]:
    splitter = check_cv(search.cv, y, classifier=is_classifier(search.estimator))
    if search.checkpoint is not None:
        splitter = seeded_splitter(splitter, 0)
    splits = list(splitter.split(X, y, **params))
    if not splits:
        raise ValueError("cv gave no splits. If it is a generator that was used, give a list.")
    return splits


def choose_resource(search: BaseEstimator, n_rows: int) -> Resource:
    name, least, most = search.resource, search.min_resources, search.max_resources
    if name == "auto":
        method = find_method(search.method)
        # A limit or an objective may be a time, or a score that changes with the rows.
        plain = not (search.limits or search.objectives)
        large = plain and gains_from_fewer_rows(search.estimator, n_rows)
        wanted = large if method is None else method.info.needs_fidelities
        name = ROWS if wanted or least is not None else None
    return read_resource(name, least, most, search.estimator, n_rows)


def _ranges(
    search: BaseEstimator, fitter: Fitter, splits: list[Split], resource: Resource
) -> SearchRanges:
    # A rule, a limit or an objective may depend on the rounds, which must then be searched.
    staged = fitter.can_score_stages and not (
        search.constraints or search.limits or search.objectives
    )
    given, stored = search.param_distributions, stored_header(search.checkpoint)
    if stored is not None and STAGES not in stored.search:  # Its points lie in its own ranges.
        staged = False
        if given is None and stored.search.get("estimator") == describe(fitter.estimator):
            with suppress(ValueError, SyntaxError, LookupError):  # They were not the built-in ones.
                given = read_ranges(stored.search["space"], fitter.estimator)
    n_rows = fewest_training_rows(splits)
    return choose_ranges(
        fitter.estimator, given, n_rows, resource, fitter.fit_params, staged=staged
    )


def plan_run(
    search: BaseEstimator,
    fitter: Fitter,
    splits: list[Split],
    resource: Resource,
    n_workers: int,
    started: float,
) -> tuple[Run, ParameterSpace]:
    """Give the run, and the space of its results. Wrong arguments show here, before any fit."""
    max_fits = search.max_fits
    if max_fits is None and (search.n_iter is not None or search.max_time is None):
        max_fits = (search.n_iter or _DEFAULT_N_ITER) * len(splits)
    check_max_fits(max_fits, len(splits))
    n_rows = fewest_training_rows(splits)
    limits = list(read_limits(search.limits).values())
    if not callable(search.scoring):
        named = private.named_scorers(fitter.scorer)
        fitter.check_names(list(named) if isinstance(named, dict) else ["score"])
    if search.objectives is not None and not 2 <= len(search.objectives) == len(
        {*search.objectives}
    ):
        raise ValueError(
            f"objectives must be two or more different names, got {search.objectives!r}. For "
            "one, use scoring and refit."
        )
    ranges, n = _ranges(search, fitter, splits, resource), len(fitter.objectives) or 1
    problem = make_problem(
        fitter.estimator, ranges, len(splits), n_rows, search.constraints, limits, n, resource
    )
    problem = replace(problem, refit=refit_cost(fitter.X, splits) if search.refit else 0.0)
    identity = None
    if search.checkpoint:
        identity = identify(fitter, splits, search.scoring, resource.name, ranges.stages())
    run = Run(
        problem,
        resource.method(search.method, search.checkpoint),
        Limits(max_fits, search.max_time),
        seed=search.random_state,
        window=window_for(n_workers),
        checkpoint=search.checkpoint,
        identity=identity,
        started=started,
    )
    return run, ParameterSpace(ranges.given)
