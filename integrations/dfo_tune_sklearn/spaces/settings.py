"""The search space of an estimator: its names checked, and its own settings as the start."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches
from inspect import signature
from itertools import islice
from typing import Any

import numpy as np
from sklearn import clone

from dfo_tune.checks import unknown_name
from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.constraints.kinds import MeasuredConstraint
from dfo_tune.problem.constraints.measurements import Measurements
from dfo_tune.problem.description import is_estimator
from dfo_tune.problem.problem import Outputs, Problem
from dfo_tune.problem.space_filling import explore
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune.types import Array
from dfo_tune_sklearn.resources import Resource
from dfo_tune_sklearn.spaces.built_in import frozen_paths
from dfo_tune_sklearn.spaces.priors import make_prior
from dfo_tune_sklearn.spaces.ranges import SearchRanges, own_start

_PROBES = 200  # Random candidates whose names are checked, to reach conditional parameters.
_TYPO = 0.85  # This alike is a slip. LightGBM's aliases are at most about 0.8 alike.


def make_problem(
    estimator: Any,
    ranges: SearchRanges,
    n_splits: int,
    n_rows: int,
    rules: Any = None,
    limits: Sequence[MeasuredConstraint] = (),
    n_objectives: int = 1,
    resource: Resource = Resource(),  # noqa: B008 (a tuple cannot change)
) -> Problem:
    """Give the problem of tuning an estimator, in which a sample is a split."""
    space = ParameterSpace(ranges.searched)
    if any(name in resource.params(0) for name, _ in space.axes()):
        raise ValueError(f"{resource.name} is the resource. Take it out of param_distributions.")
    alternatives = range(len(ranges.searched))
    _check_names(estimator, space, [space.nearest({}, i) for i in alternatives])
    starts = sorted((own_start(estimator, space, i) for i in alternatives), key=lambda s: s[0])
    prior = make_prior(estimator, space, n_rows, learned=ranges.learned)
    if prior.portfolio:  # The second start would only be the nearest point to the first.
        del starts[1:]
    measurements = Measurements(list(limits), Constraints((), space)) if limits else None
    problem = Problem(
        space,
        Constraints(rules, space),
        noise="seeded" if n_splits > 1 else "none",
        n_samples=n_splits,
        outputs=Outputs(n_objectives, measurements.n_rows if measurements else 0),
        measurements=measurements,
        fidelities=resource.fidelities,
    )
    prior = prior._replace(portfolio=tuple(filter(problem.constraints.hold_at, prior.portfolio)))
    return replace(problem, starts=_allowed(problem, [point for _, point in starts]), prior=prior)


def _allowed(problem: Problem, starts: list[Array]) -> tuple[Array, ...]:
    """Keep the starts that meet the rules. If none does, find a candidate that does."""
    kept = tuple(filter(problem.constraints.hold_at, starts))
    if kept := kept or tuple(islice(explore(problem, np.random.default_rng(0)), 1)):
        return kept
    raise ValueError(
        "No candidate that was drawn meets the constraints. Check that each says True of the "
        "parameters that are allowed, or narrow the ranges to them."
    )


def _check_names(estimator: Any, space: ParameterSpace, points: list[Array]) -> None:
    probes = np.random.default_rng(0).random((_PROBES, space.n))
    for params in _distinct_shapes(map(space.decode, [*points, *probes])):
        model = clone(estimator)
        known = model.get_params()
        original = set(known)
        for name in sorted(params, key=lambda name: name.count("__")):
            value = clone(params[name], safe=False)
            step = name.rpartition("__")[0]
            if name not in known and name in original and step in params:
                raise ValueError(
                    f"Parameter {name!r} does not exist when {step!r} is {params[step]!r}. "
                    f"Give a list of dicts, with one for each kind of {step!r}."
                )
            if name not in known:
                _check_extra(model, name, value, list(known))
            elif _holds_estimator(value) or _holds_estimator(known[name]):
                known = model.set_params(**{name: value}).get_params()


def _holds_estimator(value: Any) -> bool:
    """Say whether a value brings parameters of its own, as a step or a list of steps does."""
    listed = isinstance(value, list | tuple)
    return any(map(_holds_estimator, value)) if listed else is_estimator(value)


def _check_extra(model: Any, name: str, value: Any, known: list[str]) -> None:
    """Refuse a name that `get_params` lacks, unless the model takes any and it is no slip."""
    if name.startswith(frozen_paths(model)):
        raise ValueError(
            f"Parameter {name!r} belongs to a FrozenEstimator, which has nothing to tune. Take it "
            "out of the space, or give the estimator unfrozen."
        )
    error = unknown_name("parameter", name, known)
    try:
        model.set_params(**{name: value})
    except (AttributeError, TypeError, ValueError):
        raise error from None
    prefix, _, leaf = name.rpartition("__")
    siblings = [other.rpartition("__")[2] for other in known if other.rpartition("__")[0] == prefix]
    if type(owner := model.get_params().get(prefix, model)).__module__.startswith("catboost"):
        siblings = list(signature(type(owner).__init__).parameters)  # It shows only those set.
        if leaf not in siblings:
            raise unknown_name("parameter", leaf, siblings)
    elif get_close_matches(leaf, siblings, n=1, cutoff=_TYPO):
        raise ValueError(f"{error} If the name is right, set it on the estimator first.")


def _distinct_shapes(candidates: Iterator[dict[str, Any]]) -> list[dict[str, Any]]:
    """Keep one candidate for each combination of names and kinds of estimator."""

    def shape(params: dict[str, Any]) -> tuple[Any, ...]:
        return tuple((name, _holds_estimator(v) and id(v)) for name, v in params.items())

    return list({shape(params): params for params in candidates}.values())
