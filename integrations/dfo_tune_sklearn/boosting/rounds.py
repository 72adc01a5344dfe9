"""Taking the number of rounds out of a search space, since each fit scores them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import clone

from dfo_tune.checks import is_number
from dfo_tune.problem.description import is_estimator
from dfo_tune.problem.spaces.axes import DiscreteAxis, IntAxis, ListAxis
from dfo_tune.problem.spaces.dimensions import Choice
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.pipelines import last_step

_RATIO = 1.2  # Between neighbouring stages. A curve is flat near its optimum.
_MOST_LISTED = 40  # A user's list is scored in full up to this length.
# Other arguments of `fit` may change what a round is, or begin from another model.
_HARMLESS = {"sample_weight", "categorical_feature", "cat_features", "feature_name", "verbose"}


@dataclass(frozen=True)
class Stages:
    """Stands in a space for the numbers of rounds among which a candidate's curve will choose."""

    rounds: tuple[int, ...]

    def __repr__(self) -> str:
        return f"the best of {self.rounds[0]} to {self.rounds[-1]}"


def find_stages(params: Mapping[str, Any]) -> tuple[str, Stages] | None:
    return next(((k, v) for k, v in params.items() if isinstance(v, Stages)), None)


def stage_rounds(
    estimator: Any, ranges: Mapping[str, Any], fit_params: Mapping[str, Any]
) -> Mapping[str, Any]:
    """Put `Stages` in the place of a range of rounds, wherever one fit gives what many would."""
    if (chosen := with_fixed_steps(estimator, ranges)) is None:
        return ranges
    path, model = last_step(chosen)
    if (booster := find_booster(model)) is None:
        return ranges
    names = [path + name for name in booster.round_names if path + name in ranges]
    given = {
        name.removeprefix(path): value
        for name, value in fit_params.items()
        if name.startswith(path) or "__" not in name
    }

    def values(name: str) -> Sequence[Any]:
        if path + name not in ranges:
            return [(booster.settings | given).get(name)]
        axis = _axis(ranges[path + name])
        return axis.values if isinstance(axis, ListAxis) else [axis.decode(0.5)]

    if len(names) != 1 or given.keys() - _HARMLESS or not booster.can_stage(values):
        return ranges
    rounds = _stages(ranges[names[0]], booster.own_rounds)
    return {**ranges, names[0]: [Stages(rounds)]} if rounds else ranges


def with_fixed_steps(estimator: Any, ranges: Mapping[str, Any]) -> Any:
    """Give the estimator with the last step that a space swaps in, or None if that can vary."""
    path, _ = last_step(estimator)
    if any(
        isinstance(each, Choice) and isinstance(each.values, Mapping) for each in ranges.values()
    ):
        return None
    if any(name.rpartition("__")[2] == "steps" for name in ranges):
        return None
    for name in sorted(name for name in ranges if path.startswith(f"{name}__")):
        steps = ranges[name].values if isinstance(ranges[name], Choice) else ranges[name]
        if not (isinstance(steps, list | tuple) and len(steps) == 1 and is_estimator(steps[0])):
            return None
        estimator = clone(estimator).set_params(**{name: clone(steps[0])})
    return estimator


def _axis(given: Any) -> Any:
    return next(ParameterSpace({"": given}).axes())[1]


def _stages(given: Any, own: int) -> tuple[int, ...]:
    """Give values of a range at about equal ratios, among them its ends and the model's own."""
    axis = _axis(given)
    if not isinstance(axis, DiscreteAxis):
        return ()
    if isinstance(axis, ListAxis) and not all(is_number(n) and n % 1 == 0 for n in axis.values):
        return ()
    low, high = axis.decode(0.0), axis.decode(1.0)
    if not 1 <= low < high:
        return ()
    if not isinstance(axis, IntAxis) and axis.levels <= _MOST_LISTED:
        return tuple(sorted({int(axis.decode(axis.centre(i))) for i in range(int(axis.levels))}))
    wanted = [low, own, high]
    wanted += np.geomspace(low, high, int(np.log(high / low) / np.log(_RATIO)) + 2).round().tolist()
    return tuple(sorted({int(axis.decode(axis.locate(n) or 0.0)) for n in wanted}))
