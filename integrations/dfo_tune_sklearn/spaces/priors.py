"""What tuning on other tables has taught, as a `Prior` on a search's space.

`priors.json` is written by benchmarks/priors/learn_priors.py. For each estimator it holds the
ranges that were explored, a portfolio, the best single setting, a length scale for each parameter,
and two quadratics in the positions along those ranges: of the standardized loss, and of the
logarithm of a fit's time.
"""

import json
import math
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from dfo_tune.checks import is_number
from dfo_tune.problem.prior import Prior
from dfo_tune.problem.spaces.dimensions import Float, Int
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune.types import Array
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.boosting.rounds import find_stages
from dfo_tune_sklearn.spaces.built_in import known_parts
from dfo_tune_sklearn.spaces.ranges import own_settings

_EXPLORED_ROWS = 3200  # On more, a booster's leaves are taken to grow as the root of the rows.
_KNOTS = np.linspace(0, 1, 33)  # Functions of a parameter are tabulated at these positions.
# Where nothing was learned, a fit's time goes as these powers of the parameters with these names.
_COST_EXPONENTS = {
    **dict.fromkeys(["n_estimators", "iterations", "max_samples", "n_components"], 1.0),
    **dict.fromkeys(["max_iter", "max_depth", "depth", "num_leaves", "max_leaf_nodes"], 0.6),
}
_RATE_EXPONENT = -0.6  # A booster that stops when it has converged needs more rounds at a low rate.


@cache
def learned_priors() -> dict[str, Any]:
    """Give the file's entries by the estimators' class names."""
    text = files(__package__).joinpath("priors.json").read_text(encoding="utf-8")
    return json.loads(text)["estimators"]


@cache
def _pairs(n: int) -> tuple[Any, ...]:
    return np.triu_indices(n)


def quadratic_terms(points: Array) -> Array:
    """Give 1, and the centred coordinates with their squares and products."""
    centred, (i, j) = points - 0.5, _pairs(points.shape[1])
    return np.hstack([np.ones((len(points), 1)), centred, centred[:, i] * centred[:, j]])


def read_settings(stored: dict[str, Any]) -> dict[str, Any]:
    return {name: _value(value) for name, value in stored.items()}


def make_prior(
    estimator: Any, space: ParameterSpace, n_rows: int, *, learned: bool, best_first: bool = False
) -> Prior:
    """Give the prior. Its portfolio begins with quick settings, unless `best_first`."""
    if learned:
        ((path, part),) = known_parts(estimator).items()
        if entry := learned_priors().get(type(part).__name__):
            entry = entry | {"portfolio": [entry["best"]] * best_first + entry["portfolio"]}
            growth = math.sqrt(max(n_rows / _EXPLORED_ROWS, 1)) if find_booster(part) else 1.0
            return _transferred(entry, path, own_settings(estimator), space, growth)
    return Prior(log_cost=_cost_by_names(space))


def _transferred(
    entry: dict[str, Any], path: str, own: dict[str, Any], space: ParameterSpace, growth: float
) -> Prior:
    """Carry an entry over to a space with other ranges, whose trees are `growth` times larger."""
    explored = ParameterSpace({path + name: _range(each) for name, each in entry["ranges"].items()})
    untuned = explored.nearest({name: _grown(name, v, 1 / growth) for name, v in own.items()})
    columns, lengths = space.columns(), np.ones(space.n)
    tables = []
    for name, (target, explored_axis) in explored.columns().items():
        if name in columns:
            column, axis = columns[name]
            values = [_grown(name, axis.decode(knot), 1 / growth) for knot in _KNOTS]
            positions = list(map(explored_axis.locate, values))
            tables.append((column, target, np.array(positions, float)))
            lengths[column] = entry["lengths"][name.removeprefix(path)]

    def quadratic(coefficients: list[float]) -> Callable[[Array], Array]:
        def at(features: Array) -> Array:
            points = space.from_features(features)
            positions = np.tile(untuned, (len(points), 1))
            for column, target, table in tables:
                positions[:, target] = np.interp(points[:, column], _KNOTS, table)
            positions[space.alternative(points) > 0] = untuned
            return quadratic_terms(positions) @ coefficients

        return at

    settings = (
        {path + k: _grown(k, v, growth) for k, v in read_settings(each).items()}
        for each in entry["portfolio"]
    )
    portfolio = tuple(space.nearest(own | each) for each in settings)
    trend, log_cost = quadratic(entry["trend"]), quadratic(entry["log_cost"])
    return Prior(portfolio, trend, lengths, log_cost, _rate_scaling(path, own, space))


def _rate_scaling(path: str, own: dict[str, Any], space: ParameterSpace) -> Any:
    """Give `Prior.rescale` for a booster, whose rounds go inversely as its learning rate."""
    if path + "learning_rate" not in (columns := space.columns()):
        return None
    column, axis = columns[path + "learning_rate"]
    span = math.log(axis.decode(1.0) / axis.decode(0.0))

    def rescale(point: Array, factor: float) -> tuple[Array, float]:
        point = space.nearest(own) if space.alternative(point) else point.copy()
        before = point[column]
        point[column] = min(max(before - math.log(factor) / span, 0), 1)
        return point, math.exp(span * (before - point[column]))

    return rescale


def _grown(name: str, value: Any, growth: float) -> Any:
    """Give a parameter's value for trees with `growth` times the leaves."""
    leaf = name.rpartition("__")[2]
    if is_number(value) and leaf in ("num_leaves", "max_leaf_nodes"):
        return value * growth
    return (
        value + math.log2(growth) if is_number(value) and leaf in ("depth", "max_depth") else value
    )


def _range(described: dict[str, Any]) -> Any:
    if "values" in described:
        return list(map(_value, described["values"]))
    return (Int if isinstance(described["low"], int) else Float)(**described)


def _value(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value  # JSON has no tuples.


def _cost_by_names(space: ParameterSpace) -> Callable[[Array], Array] | None:
    tables = []
    for alternative in range(space.n_alternatives):
        staged = find_stages(space.decode(space.nearest({}, alternative)))
        exponents = _COST_EXPONENTS | ({"learning_rate": _RATE_EXPONENT} if staged else {})
        for name, (column, axis) in space.columns(alternative).items():
            values = [axis.decode(knot) for knot in _KNOTS]
            exponent = exponents.get(name.rpartition("__")[2])
            if exponent and all(is_number(value) and 0 < value < math.inf for value in values):
                logarithms = exponent * np.log(np.array(values, float))
                tables.append((column, logarithms - logarithms[len(_KNOTS) // 2]))

    def log_cost(features: Array) -> Array:
        points = space.from_features(features)
        return np.sum([np.interp(points[:, i], _KNOTS, table) for i, table in tables], axis=0)

    return log_cost if tables else None
