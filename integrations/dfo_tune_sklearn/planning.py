"""From the arguments of a `DFOSearchCV` to its splits and its run."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import check_cv

from dfo_tune.engine.checkpoint.journal import stored_header
from dfo_tune.engine.limits import Limits
from dfo_tune.engine.run import Run
from dfo_tune.engine.session import window_for
from dfo_tune.methods.auto import choose
from dfo_tune.methods.base import Method, Problem
from dfo_tune.methods.base.deadline import Deadline
from dfo_tune.methods.jobs import SKLEARN
from dfo_tune.methods.portfolios.successive_fidelities import SuccessiveFidelities
from dfo_tune.methods.registry import find_method, resolve_method
from dfo_tune.problem.description import describe
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_sklearn import private
from dfo_tune_sklearn.cross_validation import check_max_fits, refit_cost, seeded_splitter
from dfo_tune_sklearn.fits import Fitter
from dfo_tune_sklearn.identity import STAGES, identify
from dfo_tune_sklearn.large_tables import MANY_ROWS, splits_for_screening
from dfo_tune_sklearn.limits import read_limits
from dfo_tune_sklearn.resources import ROWS, Resource, Subsets, gains_from_fewer_rows, read_resource
from dfo_tune_sklearn.spaces.ranges import SearchRanges, choose_ranges
from dfo_tune_sklearn.spaces.settings import make_problem
from dfo_tune_sklearn.spaces.stored import read_ranges, staged_as_stored
from dfo_tune_sklearn.splits import Split, fewest_training_rows
from dfo_tune_sklearn.validation.diagnostics import warn_of_copies

_DEFAULT_N_ITER = 10  # RandomizedSearchCV's.


def make_splits(search: BaseEstimator, X: Any, y: Any, params: dict[str, Any]) -> list[Split]:
    splitter = check_cv(search.cv, y, classifier=is_classifier(search.estimator))
    if search.checkpoint is not None:
        splitter = seeded_splitter(splitter, 0)
    splits = list(splitter.split(X, y, **params))
    if not splits:
        raise ValueError("cv gave no splits. If it is a generator that was used, give a list.")
    if search.cv is None or isinstance(search.cv, int):
        warn_of_copies(X, y, splits[0], is_classifier(search.estimator))
    return splits


def _choose_resource(search: BaseEstimator, given: str | Method, n_rows: int) -> Resource:
    name, least, most = search.resource, search.min_resources, search.max_resources
    if name == "auto":
        method = find_method(given, SKLEARN)
        # A limit or an objective may be a time, or a score that changes with the rows.
        plain = not (search.limits or search.objectives)
        large = plain and gains_from_fewer_rows(search.estimator, n_rows)
        wanted = large if method is None else method.info.needs_fidelities
        name = ROWS if wanted or least is not None else None
    return read_resource(name, least, most, search.estimator, n_rows)


def _default_method(search: BaseEstimator, n_rows: int, problem: Problem) -> Method:
    """Give what "auto" would use, for which the resource may be another."""
    return choose(replace(problem, fidelities=_choose_resource(search, "auto", n_rows).fidelities))


def _ranges(
    search: BaseEstimator, fitter: Fitter, splits: list[Split], resource: Resource
) -> SearchRanges:
    estimator, given = fitter.estimator, search.param_distributions
    n_rows, stored = fewest_training_rows(splits), stored_header(search.checkpoint)
    read = partial(choose_ranges, estimator, given, n_rows, resource, fitter.fit_params)
    # A rule, a limit or an objective may depend on the rounds, which must then be searched.
    plain = not (search.constraints or search.limits or search.objectives)
    ranges = read(staged=plain and fitter.can_score_stages)
    if stored is None or stored.search.get("estimator") != describe(estimator):
        return ranges
    space, rounds = stored.search["space"], stored.search.get(STAGES)
    if ParameterSpace(ranges.searched).describe() == space:
        return ranges
    unstaged = read(staged=False).given
    if rounds is None and given is None:  # The first release had other built-in ranges.
        with suppress(ValueError, SyntaxError, LookupError):
            unstaged = read_ranges(space, estimator)
    earlier = staged_as_stored(unstaged, space, rounds or [], built_in=given is None)
    if ParameterSpace(earlier.searched).describe() != space or (rounds and not plain):
        return ranges
    return earlier


def _screening(
    search: BaseEstimator, fitter: Fitter, splits: list[Split], problem: Problem, n_workers: int
) -> tuple[Problem, Resource] | None:
    """Give the problem on fewer rows and perhaps splits, if the default search needs that."""
    n_rows, n_splits = fewest_training_rows(splits), len(splits)
    default = search.resource == "auto" and not (search.min_resources or find_method(search.method))
    if not (default and problem.outputs.plain and n_rows >= MANY_ROWS):
        return None
    resource, used = read_resource(ROWS, None, None, search.estimator, n_rows), None
    if stored := stored_header(search.checkpoint):
        began = stored.search["method"] == SuccessiveFidelities.info.name
        used = min(stored.search["noise"][1], n_splits) if began else None
    elif (seconds := search.max_time) and search.executor is search.eval_timeout is None:
        deadline = Deadline(seconds, seconds, n_workers, n_splits, problem.refit or 0.0)
        subsets = Subsets(resource, splits, search.estimator, fitter.y)
        used = splits_for_screening(fitter, subsets, problem.space.decode(problem.x0), deadline)
    if used is None:
        return None
    problem = replace(problem, n_samples=used, noise="seeded" if used > 1 else "none")
    return replace(problem, fidelities=resource.fidelities), resource


def plan_run(
    search: BaseEstimator,
    fitter: Fitter,
    splits: list[Split],
    n_workers: int,
    started: float,
) -> tuple[Run, Resource, ParameterSpace]:
    """Give the run, its resource and its results' space. Wrong arguments show before any fit."""
    max_fits = search.max_fits
    if max_fits is None and (search.n_iter is not None or search.max_time is None):
        max_fits = (search.n_iter or _DEFAULT_N_ITER) * len(splits)
    check_max_fits(max_fits, len(splits))
    n_rows = fewest_training_rows(splits)
    resource = _choose_resource(search, search.method, n_rows)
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
    auto = partial(_default_method, search, n_rows)
    resolve_method(search.method, replace(problem, budget=max_fits), SKLEARN, auto)
    method, identity = resource.method(search.method, search.checkpoint), None
    if screening := _screening(search, fitter, splits, problem, n_workers):
        problem, resource, method = *screening, SuccessiveFidelities()
    if search.checkpoint:
        identity = identify(fitter, splits, search.scoring, resource.name, ranges.stages())
    run = Run(
        problem,
        method,
        Limits(max_fits, search.max_time),
        seed=search.random_state,
        window=window_for(n_workers),
        checkpoint=search.checkpoint,
        identity=identity,
        started=started,
    )
    return run, resource, ParameterSpace(ranges.given)
