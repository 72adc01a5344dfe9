"""The ranges that a search runs on: the user's or the built-in ones, less a booster's rounds."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sklearn import clone

from dfo_tune.problem.description import is_estimator
from dfo_tune.problem.spaces.parameters import ParameterSpace, mismatches
from dfo_tune.types import Array
from dfo_tune_sklearn.boosting.early_stopping import stops_early
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.boosting.rounds import Stages, stage_rounds
from dfo_tune_sklearn.pipelines import last_step
from dfo_tune_sklearn.resources import Resource
from dfo_tune_sklearn.spaces.built_in import PAID_ROUNDS, Rounds, built_in_space, known_parts

Ranges = Mapping[str, Any]


class SearchRanges(NamedTuple):
    """Alternative dicts of ranges.

    Attributes
    ----------
    given : list of dict
        With the ranges in which the results lie.
    searched : list of dict
        With `Stages` in place of the rounds that come free.
    learned : bool
        Whether the first is a built-in space on which a prior was learned.
    """

    given: Sequence[Ranges]
    searched: Sequence[Ranges]
    learned: bool = False

    def stages(self) -> list[list[int]]:
        """Give the rounds at which curves are scored, for a checkpoint's identity."""
        axes = (axis for _, axis in ParameterSpace(self.searched).axes())
        values = [value for axis in axes for value in getattr(axis, "values", ())]
        return [list(value.rounds) for value in values if isinstance(value, Stages)]


def choose_ranges(
    estimator: Any,
    distributions: Any,
    n_rows: int,
    resource: Resource,
    fit_params: Mapping[str, Any],
    *,
    staged: bool,
) -> SearchRanges:
    """Give a search's ranges. `staged` says whether its scoring lets rounds come free."""

    def stage(ranges: Ranges) -> Ranges:
        return stage_rounds(estimator, ranges, fit_params) if staged else ranges

    if distributions is not None:
        ParameterSpace(distributions)  # It explains what is no space.
        given = [distributions] if isinstance(distributions, Mapping) else distributions
        return SearchRanges(given, list(map(stage, given)))

    ranges = built_in_space(estimator, n_rows, fit_params)
    if not ranges:
        warnings.warn(
            f"Under the settings of this {type(estimator).__name__}, nothing in its built-in space "
            "has an effect, so it is only scored as it is. Give param_distributions.",
            stacklevel=6,
        )
    counted = [name for name, values in ranges.items() if isinstance(values, Rounds)]
    fixed = set(resource.params(0))
    if stops_early(estimator, fit_params):  # The user's rounds are its limit.
        fixed |= {name for name in counted if name.startswith(last_step(estimator)[0])}
    ranges = {name: values for name, values in ranges.items() if name not in fixed}
    free = {name: ranges[name] for name, new in stage(ranges).items() if new is not ranges[name]}
    ranges |= {name: PAID_ROUNDS for name in counted if name in ranges and name not in free}
    given = [ranges]

    # No range holds gamma="scale" or reg_lambda=0, so the untuned estimator is added.
    own, others = estimator.get_params(), {k: v for k, v in ranges.items() if k not in free}
    if own_start(estimator, ParameterSpace(others), 0)[0]:
        untuned = {name: [own[name]] for name in others if name in own} | free
        if not free or stage(untuned) is not untuned:
            given.append(untuned)
    alone = len(known_parts(estimator)) == 1
    learned = bool(ranges) and alone and len(free) == len(counted)
    return SearchRanges(given, list(map(stage, given)), learned)


def own_settings(estimator: Any) -> dict[str, Any]:
    """Give an estimator's parameters, with a boosting library's defaults for those left unset."""
    settings = estimator.get_params()
    for path, part in known_parts(estimator).items():
        for name, value in getattr(find_booster(part), "defaults", {}).items():
            settings[path + name] = (
                value if settings.get(path + name) is None else settings[path + name]
            )
    return settings


def own_start(estimator: Any, space: ParameterSpace, alternative: int) -> tuple[int, Array]:
    """Give how many of its own settings an alternative lacks, and the point nearest to them."""
    own = estimator.get_params()
    params = space.decode(space.nearest(own, alternative))
    steps = {name: value for name, value in params.items() if is_estimator(value)}
    # A step that the space swaps in brings settings of its own.
    swapped = clone(estimator).set_params(**clone(steps, safe=False))
    point = space.nearest(own_settings(swapped) | steps, alternative)
    params = space.decode(point)
    return len(mismatches({name: own[name] for name in params if name in own}, params)), point
