"""The problem that the two estimators solve: a list of spaces, one for each model family."""

import inspect
from dataclasses import replace
from typing import Any, NamedTuple

from sklearn import clone
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder

from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.prior import Prior
from dfo_tune.problem.problem import Problem
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_sklearn.auto.families import FAMILIES, Shape, is_installed, takes_weights
from dfo_tune_sklearn.auto.scaling import SmoothScaler
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.resources import Resource
from dfo_tune_sklearn.spaces.priors import make_prior
from dfo_tune_sklearn.spaces.ranges import SearchRanges, choose_ranges
from dfo_tune_sklearn.spaces.settings import make_problem

# On so few distinct rows, cross-validation chooses by luck. Below the first number a linear model
# is all that is fitted, and up to the second some quick families are, untuned.
_TOO_FEW_TO_COMPARE, TOO_FEW_TO_TUNE = 20, 100
_QUICK = ["linear", "extra_trees", "kernel"]


class FitPlan(NamedTuple):
    pipeline: Pipeline  # A candidate sets its steps "scale" and "model".
    problem: Problem
    families: list[str]  # One for each of the problem's alternatives.


def default_families(shape: Shape, n_distinct: int) -> list[str]:
    if n_distinct <= TOO_FEW_TO_TUNE:
        return _QUICK[:1] if n_distinct < _TOO_FEW_TO_COMPARE else _QUICK
    names = [n for n in FAMILIES if is_installed(n) and shape.rows <= FAMILIES[n].most_rows]
    # LightGBM does all that scikit-learn's booster does, and sooner.
    return [name for name in names if name != "boosting" or "lightgbm" not in names]


def make_plan(
    names: list[str],
    shape: Shape,
    coded: list[int],
    n_splits: int,
    seed: int,
    *,
    tuned: bool,
    weighted: bool,
) -> FitPlan:
    """Build each family's pipeline and space. Those that cannot take weights are left out."""
    steps = [("encode", _target_encoder(coded, shape, seed)), ("scale", "passthrough")]
    scaler, spaces, problems = SmoothScaler(), {}, []
    for name in names:
        family = FAMILIES[name]
        model = family.build(shape, seed)
        if weighted and not takes_weights(model):
            continue
        ranges, problem = _family_problem(Pipeline([("model", model)]), shape, n_splits, tuned)
        scale = scaler if family.scaled else "passthrough"
        spaces[name] = {**ranges, "model": [model], "scale": [scale]}
        problems.append(
            replace(problem, prior=problem.prior._replace(seconds=family.seconds(shape)))
        )
    if not spaces:
        raise ValueError(f"None of the models {names} takes sample_weight. Add one that does.")
    space = ParameterSpace(list(spaces.values()))
    whole = replace(
        problems[0],
        space=space,
        constraints=Constraints((), space),
        starts=(space.nearest(problems[0].space.decode(problems[0].x0)),),
        prior=Prior(),
        alternatives=tuple(problems),
    )
    first = clone(next(iter(spaces.values()))["model"][0])
    return FitPlan(Pipeline([*steps, ("model", first)]), whole, list(spaces))


def _family_problem(
    pipeline: Pipeline, shape: Shape, n_splits: int, tuned: bool
) -> tuple[dict[str, Any], Problem]:
    """Give a family's ranges and its problem, which starts at its best single setting."""

    def problem_in(ranges: dict[str, Any]) -> Problem:
        return make_problem(pipeline, SearchRanges([ranges], [ranges]), n_splits, shape.rows)

    ranges = dict(
        choose_ranges(pipeline, None, shape.rows, Resource(), {}, staged=True).searched[0]
    )
    problem = problem_in(ranges)
    assert isinstance(problem.space, ParameterSpace)
    prior = make_prior(pipeline, problem.space, shape.rows, learned=True, best_first=True)
    start, *portfolio = prior.portfolio
    if find_booster(pipeline[-1]):  # A library's own defaults have served on tables of every kind.
        portfolio.insert(0, problem.x0)
    if tuned:
        prior = prior._replace(portfolio=tuple(portfolio))
        return ranges, replace(problem, starts=(start,), prior=prior)
    ranges = {name: [value] for name, value in problem.space.decode(start).items()}
    return ranges, problem_in(ranges)


def _target_encoder(coded: list[int], shape: Shape, seed: int) -> Any:
    if not coded:
        return "passthrough"
    kind = {0: "continuous", 2: "binary"}.get(shape.classes, "multiclass")
    # From scikit-learn 1.9 it takes a splitter, and no longer a seed.
    seeded = inspect.signature(TargetEncoder).parameters.get("random_state")
    folds = {"random_state": seed} if seeded and seeded.default is None else {}
    folds = folds or {"cv": KFold(5, shuffle=True, random_state=seed)}
    encoder = TargetEncoder(target_type=kind, **folds)
    return ColumnTransformer([("target", encoder, coded)], remainder="passthrough")
