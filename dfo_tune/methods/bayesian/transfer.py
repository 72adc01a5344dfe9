"""Warm starts: what earlier runs on related problems say about a new one.

Each run gets a model of its own, on the normal scores of its ranks (Salinas, Shen and Perrone
2020), so neither its ranges nor the scale of its losses need be the new problem's. The models'
predictions become the trend of the new search, whose own results decide how far it holds.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from dfo_tune.checks import is_number
from dfo_tune.methods.bayesian.rank_model import normal_scores, regression
from dfo_tune.numerics.gaussian_process.loss_kernel import LossKernel
from dfo_tune.problem.description import describe
from dfo_tune.problem.prior import Prior
from dfo_tune.problem.spaces.box import Box
from dfo_tune.problem.spaces.cube import INACTIVE
from dfo_tune.problem.spaces.parameters import ParameterSpace, mismatches
from dfo_tune.problem.spaces.space import Space
from dfo_tune.threads import ONE_BLAS_THREAD
from dfo_tune.types import Array, Indices

Setting = Mapping[str, Any]

_MOST_SETTINGS = 200  # Of a source. The time of a fit grows as their cube.
_BORROWED, _RANDOM = 120, 120  # The sources' settings and others, on which the trend is tabulated.
_LARGEST_PORTFOLIO = 5


class Source:
    """An earlier run.

    Parameters
    ----------
    settings : sequence of dict or of ndarray
        A setting may occur several times. An array's entries are named x0, x1 and so on.
    losses : sequence of float
        Only their order matters. A failure is infinite.
    label : str
        What a message calls it.

    Attributes
    ----------
    settings : list of dict
        From best to worst. Of a long run, they are the best and an even spread of the others.
    """

    def __init__(
        self, settings: Sequence[Any], losses: Sequence[float] | Array, label: str = "A source"
    ) -> None:
        self.label = label
        values = np.where(np.isfinite(losses), losses, np.inf)
        if not np.isfinite(values).any():
            raise ValueError(f"{label} has no successful result to learn from. Leave it out.")
        kept, n_best = values.argsort(kind="stable"), _MOST_SETTINGS // 2
        if len(kept) > _MOST_SETTINGS:
            others = np.linspace(n_best, len(kept) - 1, n_best).astype(int)
            kept = np.append(kept[:n_best], kept[others])
        self.settings = [_named(settings[i]) for i in kept]
        self._scores = normal_scores(values[kept])
        self.names = {name for setting in self.settings for name in setting}

    def predict(self, settings: Sequence[Setting]) -> Array:
        """Give the settings' scores. A parameter that none of them has takes its best value."""
        given = {name for setting in settings for name in setting}
        best = {name: value for name, value in self.settings[0].items() if name not in given}
        return self._model(self._features([{**best, **each} for each in settings])[0])

    @cached_property
    def _model(self) -> Callable[[Array], Array]:
        return _regression(*self._features(self.settings), self._scores)

    def _features(self, settings: Sequence[Setting]) -> tuple[Array, Indices]:
        blocks = [
            _embed([each[name] for each in self.settings if name in each], settings, name)
            for name in sorted(self.names)
        ]
        return np.hstack(blocks), np.arange(len(blocks)).repeat([b.shape[1] for b in blocks])


def prior_from(space: Space, sources: Sequence[Source]) -> Prior:
    """Give the advice of earlier runs for a bounded space, which need only overlap with theirs."""
    if not (isinstance(space, Box | ParameterSpace) and space.bounded):
        raise ValueError("A warm start needs named parameters, or finite bounds on each variable.")
    names = {name for name, _ in space.axes()}
    for source in sources:
        if not names & source.names:
            raise ValueError(
                f"{source.label} shares no parameter with this run: it has "
                f"{sorted(source.names)}, and this has {sorted(names)}. Leave it out."
            )
    return transfer(space, sources, lambda p: _named(space.decode(p)), partial(_nearest, space))


def transfer(
    space: Space,
    sources: Sequence[Source],
    setting_at: Callable[[Array], Setting],
    nearest: Callable[[Setting], Array],
) -> Prior:
    """Do as `prior_from` for any space, given the maps between its points and named settings."""
    if not sources:
        return Prior()
    borrowed = list({point.tobytes(): point for point in map(nearest, _best(sources))}.values())
    anywhere = space.snap(space.spread(np.random.default_rng(0).random((_RANDOM, space.n))))
    points = np.vstack([borrowed, anywhere])
    settings = list(map(setting_at, points))
    with ONE_BLAS_THREAD:
        scores = np.column_stack([source.predict(settings) for source in sources])
        scores -= scores.mean(axis=0)
        trend = _regression(*space.features(points), scores.mean(axis=1))
    return Prior(tuple(points[_portfolio(scores)]), trend)


def portfolio(sources: Sequence[Source]) -> list[Setting]:
    """Give a few of the sources' own settings, to try where the new space is not yet known."""
    if not (settings := _best(sources)):
        return []
    with ONE_BLAS_THREAD:
        scores = np.column_stack([source.predict(settings) for source in sources])
    return [settings[i] for i in _portfolio(scores)]


def _best(sources: Sequence[Source]) -> list[Setting]:
    return [each for source in sources for each in source.settings[: _BORROWED // len(sources) + 1]]


def _portfolio(scores: Array) -> list[int]:
    """Choose rows greedily, so that each source finds a good one early (Wistuba et al. 2015)."""
    chosen, least = list[int](), np.full(scores.shape[1], np.inf)
    while len(chosen) < _LARGEST_PORTFOLIO and (scores < least).any():
        chosen.append(int(np.minimum(scores, least).sum(axis=1).argmin()))
        least = np.minimum(least, scores[chosen[-1]])
    return chosen


def _regression(features: Array, variables: Indices, scores: Array) -> Callable[[Array], Array]:
    return regression(LossKernel(variables, False, None), features, scores)


def _embed(seen: Sequence[Any], settings: Sequence[Setting], name: str) -> Array:
    """Give one parameter's features, on the range or among the choices that a source has seen."""
    values = [each.get(name, ...) for each in settings]
    if not all(map(_is_finite, seen)):
        choices = sorted(set(_labels(seen)))
        return np.equal.outer(_labels(values), choices) * np.sqrt(0.5)
    known = np.sort(np.array(seen, float))
    numbers = np.array([each if _is_finite(each) else np.nan for each in values], float)
    numbers = numbers.clip(known[0], known[-1])
    if known[0] > 0 and _unevenness(np.log(known)) < _unevenness(known):
        known, numbers = np.log(known), np.log(numbers)
    return np.nan_to_num((numbers - known[0]) / (np.ptp(known) or 1), nan=INACTIVE)[:, None]


def _unevenness(ordered: Array) -> float:
    """Give how far sorted numbers are from being evenly spaced, as a share of their range."""
    even = np.linspace(ordered[0], ordered[-1], len(ordered))
    return float(np.abs(ordered - even).mean() / (np.ptp(ordered) or 1))


def _is_finite(value: Any) -> bool:
    return is_number(value) and bool(np.isfinite(float(value)))


def _labels(values: Iterable[Any]) -> list[str]:
    return [repr(describe(each)) for each in values]


def _named(x: Any) -> dict[str, Any]:
    return dict(x) if isinstance(x, Mapping) else {f"x{i}": each for i, each in enumerate(x)}


def _nearest(space: Box | ParameterSpace, setting: Setting) -> Array:
    """Give the point nearest to a setting. What that lacks takes the middle of its range."""
    if isinstance(space, ParameterSpace):
        points = (space.nearest(setting, i) for i in range(space.n_alternatives))
        return min(points, key=lambda point: len(mismatches(setting, space.decode(point))))
    middle = _named(space.decode((space.lower + space.upper) / 2))
    x = [setting[name] if _is_finite(setting.get(name)) else each for name, each in middle.items()]
    return space.encode(np.clip(x, space.decode(space.lower), space.decode(space.upper)))
