"""What each parameter does, by a forest that is fitted to a search's values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray
from sklearn.ensemble import ExtraTreesRegressor

from dfo_tune.checks import is_number, unknown_name
from dfo_tune.types import Array
from dfo_tune_plots.canvas import ACCENT, FAINT, MAIN, label, literal, new_axes
from dfo_tune_plots.trace import Trace, read_family

_TREES, _MOST_ROWS, _BACKGROUND, _GRID = 64, 2000, 200, 25
_KEPT = 0.9  # Worse values are cut to this quantile, or a few disasters would explain everything.
_MOST_PARAMETERS, _BARS, _PANELS, _COLUMNS = 200, 15, 6, 3
_DECADES = 50  # Positive values that span this ratio, most of them low, get a logarithmic axis.


def plot_importance(
    result: Any, *, objective: int = 0, model: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each parameter's share in the variation of the values, among the points that were tried.

    That is how much a forest's prediction changes when the parameter alone is drawn again. Given
    the frame from a model's `feature_importance()`, it draws that.

    Parameters
    ----------
    result : OptimizeResult, DFOSearchCV, DFOClassifier, DFORegressor or optuna.Study
    objective : int, default=0
        Which of several to explain.
    model : str, optional
        The model family to explain, of a `DFOClassifier` or `DFORegressor`. By default the best.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> result = minimize(lambda x: x @ x, [1.0, 2.0], max_evals=20)
    >>> ax = plot_importance(result)
    """
    if isinstance(result, pd.DataFrame) and "importance" in result:
        bars, labels = result["importance"], ("Loss from shuffling the column", "")
    else:
        bars = _Forest(trace := read_family(result, model), objective).importance()
        labels = "Share of the variation", trace.family
    bars, ax = bars.iloc[:_BARS], new_axes(ax)
    ax.barh(range(len(bars)), bars.fillna(0), color=MAIN, tick_label=[*map(literal, bars.index)])
    ax.invert_yaxis()
    return label(ax, *labels)


def plot_effects(
    result: Any,
    params: str | Sequence[str] | None = None,
    *,
    objective: int = 0,
    model: str | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> NDArray[Any]:
    """Draw the values against each parameter, and its effect with the others averaged out.

    The band holds the middle 80% of the forest's trees. This returns an array of axes.

    Parameters
    ----------
    result : OptimizeResult, DFOSearchCV, DFOClassifier, DFORegressor or optuna.Study
    params : str or list of str, optional
        The default is the most important, up to six. An array's variables are x0, x1, ...
    objective : int, default=0
        Which of several to explain.
    model : str, optional
        The model family to explain, of a `DFOClassifier` or `DFORegressor`. By default the best.
    ax : matplotlib.axes.Axes or a list of them, optional
        One for each parameter.

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> result = minimize(lambda x: x @ x, [1.0, 2.0], max_evals=20)
    >>> len(plot_effects(result))
    2
    """
    trace, given = (
        read_family(result, model),
        None if ax is None else np.ravel(np.array(ax, object)),
    )
    forest = _Forest(trace, objective)
    names = [params] if isinstance(params, str) else params
    names = names or list(forest.importance().index[: _PANELS if given is None else len(given)])
    for name in set(names).difference(forest.columns):
        raise unknown_name("parameter", name, forest.columns)
    axes = _panels(len(names)) if given is None else given
    if len(axes) < len(names):
        raise ValueError(f"There are {len(names)} parameters but {len(axes)} axes. Give one each.")
    for name, panel in zip(names, axes, strict=False):
        _draw_effect(panel, forest, name)
        label(panel, name, f"{trace.family} {trace.names[objective]}".lstrip())
    return axes


def _panels(number: int) -> NDArray[Any]:
    from matplotlib import pyplot

    rows, columns = math.ceil(number / _COLUMNS), min(number, _COLUMNS)
    figure = pyplot.figure(figsize=(3.6 * columns, 3 * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, i + 1) for i in range(number)])


def _draw_effect(ax: Axes, forest: "_Forest", name: str) -> None:
    column = forest.columns[name]
    places = column.places[column.present]
    grid = np.unique(
        places if column.labels else np.quantile(places, np.linspace(0, 1, _GRID), method="nearest")
    )
    means, (low, high) = forest.effect(name, grid)
    ax.plot(places, forest.values[column.present], ".", color=FAINT, markersize=3)
    if column.labels:
        ax.plot(grid, means, "o", color=ACCENT)
        ax.vlines(grid, low, high, color=ACCENT)
        ax.set_xticks(grid, [literal(each, 14) for each in column.labels], rotation=20)
        ax.margins(x=0.2)
    else:
        ax.plot(grid, means, color=ACCENT)
        ax.fill_between(grid, low, high, color=ACCENT, alpha=0.25, linewidth=0)
        ax.set_xscale("log" if column.logarithmic else "linear")


class _Column:
    """One parameter's values as places on an axis. If it is mostly numbers, the rest are absent."""

    def __init__(self, values: pd.Series) -> None:
        given = np.array([not (isinstance(v, float) and math.isnan(v)) for v in values])
        numeric = np.array([is_number(v) and math.isfinite(v) for v in values])
        self.labels: list[str] = []
        if 2 * numeric.sum() > given.sum():
            self.present, self.places = numeric, values.where(numeric).to_numpy(float)
            low, middle, high = np.quantile(self.places[numeric], [0, 0.5, 1])
            self.logarithmic = 0 < _DECADES * low < high and middle < (low + high) / 3
        else:
            codes, labels = pd.factorize(values.map(str).where(given), sort=True)
            self.present, self.places, self.labels = given, codes.astype(float), list(labels)

    def features(self, places: Array) -> Array:
        if self.labels:
            return 1.0 * (places[:, None] == np.arange(len(self.labels)))
        known = np.sort(self.places[self.present])  # Ranks suit any scale.
        return np.where(np.isnan(places), -1.0, known.searchsorted(places))[:, None]


class _Forest:
    def __init__(self, trace: Trace, objective: int) -> None:
        if (n := trace.params.shape[1]) > _MOST_PARAMETERS:
            raise ValueError(f"This explains up to {_MOST_PARAMETERS} parameters, not {n:,}.")
        self._rng, values = np.random.default_rng(0), trace.column(objective)
        rows = self._rng.permutation(np.flatnonzero(np.isfinite(values)))[:_MOST_ROWS]
        losses = (sign := trace.signs[objective]) * values[rows]
        self.values = sign * np.minimum(losses, np.quantile(losses, _KEPT))
        table = trace.params.iloc[rows].dropna(axis=1, how="all")
        self.columns = {str(name): _Column(column) for name, column in table.items()}
        self._blocks = {name: each.features(each.places) for name, each in self.columns.items()}
        self._model = ExtraTreesRegressor(
            _TREES, min_samples_leaf=2, bootstrap=True, random_state=0
        )
        self._model.fit(np.hstack(list(self._blocks.values())), self.values)

    def importance(self) -> pd.Series:
        """Give the total effects of Jansen (1999) as shares, from the largest."""
        before, effects = self._model.predict(self._with({})), {}
        for name, block in self._blocks.items():
            after = self._model.predict(self._with({name: self._rng.permutation(block)}))
            effects[name] = np.square(after - before).mean()
        return (pd.Series(effects) / (sum(effects.values()) or 1)).sort_values(ascending=False)

    def effect(self, name: str, grid: Array) -> tuple[Array, Array]:
        """Give the partial dependence (Friedman 2001), and its ends among the trees."""
        column = self.columns[name]
        blocks = (np.tile(row, (len(self.values), 1)) for row in column.features(grid))
        present = column.present[:_BACKGROUND] | ~column.present[:_BACKGROUND].any()
        table = np.vstack([self._with({name: block})[present] for block in blocks])
        curves = [tree.predict(table).reshape(len(grid), -1).mean(axis=1) for tree in self._model]
        return np.mean(curves, axis=0), np.quantile(curves, [0.1, 0.9], axis=0)

    def _with(self, changed: dict[str, Array]) -> Array:
        return np.hstack([block[:_BACKGROUND] for block in (self._blocks | changed).values()])
