"""The problem that the two estimators solve: a list of spaces, one for each model family."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from sklearn import clone
from sklearn.utils.validation import has_fit_parameter

from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.prior import Prior
from dfo_tune.problem.problem import Problem
from dfo_tune.problem.space_filling import explore
from dfo_tune.problem.spaces.dimensions import Int
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune.types import Array
from dfo_tune_sklearn.auto.calibration import Calibration
from dfo_tune_sklearn.auto.ensemble import Link
from dfo_tune_sklearn.auto.families import FAMILIES, Family, Shape, is_installed
from dfo_tune_sklearn.auto.objectives import Objective, TargetScale, target_scale
from dfo_tune_sklearn.auto.stored import Advice
from dfo_tune_sklearn.auto.views import View
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.pipelines import last_step
from dfo_tune_sklearn.resources import Resource
from dfo_tune_sklearn.spaces.built_in import known_parts
from dfo_tune_sklearn.spaces.priors import make_prior
from dfo_tune_sklearn.spaces.ranges import SearchRanges, choose_ranges
from dfo_tune_sklearn.spaces.settings import make_problem

# On so few distinct rows, cross-validation chooses by luck. Below the first number a linear model
# is all that is fitted, and up to the second some quick families are, untuned.
_TOO_FEW_TO_COMPARE, TOO_FEW_TO_TUNE = 20, 100
_QUICK = ["linear", "extra_trees", "kernel"]
_ADVISED = 3  # Of each family's best settings in a former checkpoint.
_FIRST_POINTS = 2  # In the portfolio of a space for which none was learned.

FAMILY = "(family)"  # The parameter that says which of the recipes a candidate follows.
UNTUNED = "untuned"  # The first family at its library's settings.


class Recipe(NamedTuple):
    """How a family's models are fitted to this table.

    Attributes
    ----------
    link : Calibration or TargetScale
        Before any calibration. A regressor trains on its `targets`.
    native : bool
        Whether the model trains on the objective itself, and so takes the objective's weights.
    """

    model: Any
    view: View
    link: Link
    native: bool

    @property
    def aggregated(self) -> bool:
        """Whether it trains on microaggregated values, as the trees do."""
        return self.view in ("plain", "coded")


class FitPlan(NamedTuple):
    problem: Problem
    recipes: dict[str, Recipe]  # One for each of the problem's alternatives. The first is untuned.


class Task(NamedTuple):
    """What a plan depends on. A regressor's `y` is on the working scale."""

    shape: Shape
    y: Array
    labels: list[Any]
    objective: Objective
    n_splits: int
    seed: int
    tuned: bool
    weighted: bool
    advice: Advice


def default_families(shape: Shape, n_distinct: int) -> dict[str, Family]:
    if n_distinct <= TOO_FEW_TO_TUNE:
        names = _QUICK[:1] if n_distinct < _TOO_FEW_TO_COMPARE else _QUICK
    else:
        names = [n for n in FAMILIES if is_installed(n) and shape.rows <= FAMILIES[n].most_rows]
    # LightGBM does all that scikit-learn's booster does, and sooner.
    return {n: FAMILIES[n] for n in names if n != "boosting" or "lightgbm" not in names}


def make_plan(families: Mapping[str, Family], task: Task) -> FitPlan:
    """Build each family's model and space. Those that cannot take weights are left out."""
    recipes: dict[str, Recipe] = {}
    spaces, problems = [], []

    def add(name: str, family: Family, recipe: Recipe, ranges: SearchRanges) -> None:
        plain = family.build(task.shape, task.seed)
        searched, problem = _family_problem(plain, ranges, task)
        recipes[name], prior = recipe, problem.prior._replace(seconds=family.seconds(task.shape))
        spaces.append({**searched, FAMILY: [name]})
        problems.append(replace(problem, prior=prior))

    for name, family in families.items():
        model = family.build(task.shape, task.seed)
        if task.weighted and not has_fit_parameter(model, "sample_weight"):
            continue
        recipe, given = _recipe(family, model, task), family.ranges(model)
        if (ranges := _ranges(model, given, task)).searched[0] and not recipes:
            add(UNTUNED, family, recipe, _untuned(model, task))
        add(name, family, recipe, ranges)
    if not recipes:
        raise ValueError(
            f"None of the models {[*families]} takes sample_weight. Add one that does."
        )
    space = ParameterSpace(spaces)
    whole = replace(
        problems[0],
        space=space,
        constraints=Constraints((), space),
        starts=(space.nearest({}),),
        prior=Prior(),
        alternatives=tuple(problems),
    )
    return FitPlan(whole, recipes)


def _recipe(family: Family, model: Any, task: Task) -> Recipe:
    objective = task.objective
    settings = None if objective.kind == "squared" else family.native(objective)
    link: Link = Calibration(factors=np.ones(task.shape.classes) if family.custom else None)
    if not task.shape.classes:
        scale = target_scale(objective, task.y, native=settings is not None)
        link = TargetScale(least=scale.least) if family.custom else scale
    model = clone(model).set_params(**settings or _numbered_class_weights(model, task.labels))
    return Recipe(model, family.view, link, settings is not None)


def _numbered_class_weights(model: Any, labels: list[Any]) -> dict[str, Any]:
    """Give the settings that name classes, in terms of the numbers that models see."""
    return {
        name: {i: weights.get(label, 1.0) for i, label in enumerate(labels)}
        for name, weights in model.get_params().items()
        if name.endswith("class_weight") and isinstance(weights, dict)
    }


def _untuned(model: Any, task: Task) -> SearchRanges:
    """Give the untuned model's space. A booster may stop early, so that it keeps to the clock."""
    path, last = last_step(model)
    if booster := find_booster(last):
        rounds = {path + booster.rounds_name: Int(1, max(booster.own_rounds, 2), log=True)}
        rate = {f"{path}learning_rate": [booster.defaults.get("learning_rate")]}
        for ranges in (rounds, rounds | rate):  # CatBoost cannot stop early without a rate.
            if (staged := _ranges(model, ranges, task)).stages():
                return staged
    return SearchRanges([{}], [{}])


def _ranges(model: Any, given: Mapping[str, Any] | None, task: Task) -> SearchRanges:
    if not given and (given is not None or not known_parts(model)):
        return SearchRanges([{}], [{}])
    return choose_ranges(model, given, task.shape.rows, Resource(), {}, staged=True)


def _family_problem(
    model: Any, chosen: SearchRanges, task: Task
) -> tuple[Mapping[str, Any], Problem]:
    """Give a family's ranges and its problem, which starts at its best single setting."""

    def problem_in(ranges: Mapping[str, Any]) -> Problem:
        return make_problem(model, SearchRanges([ranges], [ranges]), task.n_splits, task.shape.rows)

    problem = problem_in(ranges := chosen.searched[0])
    assert isinstance(problem.space, ParameterSpace)
    prior = make_prior(
        model, problem.space, task.shape.rows, learned=chosen.learned, best_first=True
    )
    spread = islice(explore(problem, np.random.default_rng(task.seed)), _FIRST_POINTS)
    advised = [p for p in task.advice.get(type(model).__name__, ()) if len(p) == problem.n]
    start, *portfolio = advised[:_ADVISED] + (list(prior.portfolio) or [problem.x0, *spread])
    if find_booster(model):  # A library's own defaults have served on tables of every kind.
        portfolio.insert(0, problem.x0)
    if task.tuned:
        prior = prior._replace(portfolio=tuple(portfolio))
        return ranges, replace(problem, starts=(start,), prior=prior)
    ranges = {name: [value] for name, value in problem.space.decode(start).items()}
    return ranges, problem_in(ranges)
