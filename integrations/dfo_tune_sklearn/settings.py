"""The search space of an estimator: its names checked, and its own settings as the start."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from difflib import get_close_matches
from itertools import islice
from typing import Any

import numpy as np
from sklearn import clone

from dfo_tune.checks import unknown_name
from dfo_tune.problem.constraints import Constraints
from dfo_tune.problem.description import is_estimator
from dfo_tune.problem.explorer import explore
from dfo_tune.problem.kinds import MeasuredConstraint
from dfo_tune.problem.measurements import Measurements
from dfo_tune.problem.parameters import ParameterSpace, mismatches
from dfo_tune.problem.problem import Outputs, Problem
from dfo_tune.types import Array
from dfo_tune_sklearn.resources import Resource
from dfo_tune_sklearn.spaces import built_in_space

_PROBES = 200  # Random candidates whose names are checked, to reach conditional parameters.
_TYPO = 0.85  # This alike is a slip. LightGBM's aliases are at most about 0.8 alike.


def make_problem(
    estimator: Any,
    distributions: Any,
    n_splits: int,
    n_rows: int,
    rules: Any,
    limits: list[MeasuredConstraint],
    n_objectives: int,
    resource: Resource,
) -> Problem:
    """Give the problem of tuning an estimator, in which a sample is a split."""
    if distributions is None:
        ranges = built_in_space(estimator, n_rows)
        ranges = {name: each for name, each in ranges.items() if name not in resource.params(0)}
        distributions = _with_own_settings(estimator, ranges)
    space = ParameterSpace(distributions)
    if any(name in resource.params(0) for name, _ in space.axes()):
        raise ValueError(f"{resource.name} is the resource. Take it out of param_distributions.")
    alternatives = range(1 if isinstance(distributions, Mapping) else len(distributions))
    _check_names(estimator, space, [space.nearest({}, i) for i in alternatives])
    starts = sorted((_own_start(estimator, space, i) for i in alternatives), key=lambda s: s[0])
    measurements = Measurements(limits, Constraints((), space)) if limits else None
    problem = Problem(
        space,
        Constraints(rules, space),
        noise="seeded" if n_splits > 1 else "none",
        n_samples=n_splits,
        outputs=Outputs(n_objectives, measurements.n_rows if measurements else 0),
        measurements=measurements,
        fidelities=resource.fidelities,
    )
    return replace(problem, starts=_allowed(problem, [point for _, point in starts]))


def _allowed(problem: Problem, starts: list[Array]) -> tuple[Array, ...]:
    """Keep the starts that meet the rules. If none does, find a candidate that does."""
    kept = tuple(filter(problem.constraints.hold_at, starts))
    if kept := kept or tuple(islice(explore(problem, np.random.default_rng(0)), 1)):
        return kept
    raise ValueError(
        "No candidate that was drawn meets the constraints. Check that each says True of the "
        "parameters that are allowed, or narrow the ranges to them."
    )


def _with_own_settings(estimator: Any, ranges: dict[str, Any]) -> list[dict[str, Any]]:
    """Add the untuned estimator to a space that lacks it, as no range holds gamma="scale"."""
    if not _own_start(estimator, ParameterSpace(ranges), 0)[0]:
        return [ranges]
    own = estimator.get_params()
    return [ranges, {name: [own[name]] for name in ranges}]


def _own_start(estimator: Any, space: ParameterSpace, alternative: int) -> tuple[int, Array]:
    """Give how many of its own settings an alternative lacks, and the point nearest to them."""
    own = estimator.get_params()
    params = space.decode(space.nearest(own, alternative))
    steps = {name: value for name, value in params.items() if is_estimator(value)}
    # A step that the space swaps in brings settings of its own.
    swapped = clone(estimator).set_params(**clone(steps, safe=False)).get_params() | steps
    point = space.nearest(swapped, alternative)
    params = space.decode(point)
    return len(mismatches({name: own[name] for name in params if name in own}, params)), point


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
            elif is_estimator(value) or is_estimator(known[name]):
                known = model.set_params(**{name: value}).get_params()


def _check_extra(model: Any, name: str, value: Any, known: list[str]) -> None:
    """Refuse a name that `get_params` lacks, unless the model takes any and it is no slip."""
    error = unknown_name("parameter", name, known)
    try:
        model.set_params(**{name: value})
    except (AttributeError, TypeError, ValueError):
        raise error from None
    prefix, _, leaf = name.rpartition("__")
    siblings = [other.rpartition("__")[2] for other in known if other.rpartition("__")[0] == prefix]
    if get_close_matches(leaf, siblings, n=1, cutoff=_TYPO):
        raise ValueError(f"{error} If the name is right, set it on the estimator first.")


def _distinct_shapes(candidates: Iterator[dict[str, Any]]) -> list[dict[str, Any]]:
    """Keep one candidate for each combination of names and kinds of estimator."""

    def shape(params: dict[str, Any]) -> tuple[Any, ...]:
        return tuple((name, is_estimator(v) and id(v)) for name, v in params.items())

    return list({shape(params): params for params in candidates}.values())
