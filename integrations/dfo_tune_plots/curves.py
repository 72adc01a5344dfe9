"""How a search went: its progress, regret, front and learning curve."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from dfo_tune.engine.history import cumulative_regret
from dfo_tune.numerics.pareto.dominance import nondominated
from dfo_tune.types import Array
from dfo_tune_plots.canvas import ACCENT, FAINT, MAIN, label, literal, new_axes
from dfo_tune_plots.trace import Trace, read_trace

_BAND = 2  # Standard errors.
_RECENT = 0.1  # The share of a noisy run over which its values are averaged.
_DECADES = 1e3  # Positive values that span this ratio get a logarithmic axis.
_IN_VIEW = 0.9  # Otherwise this share of the values, the best, is in view.
_MOST_EPISODES = 400  # A mark grows no further, since a final race may play thousands.


def plot_progress(result: Any, *, objective: int = 0, ax: Axes | None = None) -> Axes:
    """Draw the values against the budget, with the best so far and its uncertainty.

    Under noise the best value is only the luckiest, so the line is the mean of the recent values,
    and a mark gives the answer. Bands and bars span two standard errors each way.

    Parameters
    ----------
    result : OptimizeResult, DFOSearchCV, DFOClassifier, DFORegressor or optuna.Study
    objective : int, default=0
        Which of several to draw.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> result = minimize(lambda x: x @ x, [1.0, 2.0], max_evals=20)
    >>> ax = plot_progress(result)
    """
    trace = read_trace(result)
    values, sign, ax = trace.column(objective), trace.signs[objective], new_axes(ax)
    spent, whole = trace.spent, trace.whole
    if (partial := ~whole & np.isfinite(values)).any():
        ax.plot(spent[partial], values[partial], "x", c=FAINT, ms=3, label="Partial or infeasible")
    ax.plot(spent[whole], values[whole], ".", color=MAIN, alpha=0.5, label="Evaluated")
    if trace.answer is not None:
        _draw_recent_mean(ax, spent[whole], values[whole])
        if math.isfinite(mean := trace.answer[0]):
            ax.errorbar(
                spent[-1], mean, _BAND * trace.answer[1], fmt="ko", capsize=4, label="Answer"
            )
    elif whole.any():
        _draw_best(ax, trace, objective)
    _frame(ax, values[np.isfinite(values)], sign)
    return label(ax, trace.unit, trace.names[objective])


def _draw_recent_mean(ax: Axes, spent: Array, values: Array) -> None:
    recent = pd.Series(values).rolling(max(round(_RECENT * len(values)), 5), min_periods=3)
    means, reach = recent.mean(), _BAND * recent.std() / np.sqrt(recent.count())
    ax.plot(spent, means, color=ACCENT, label="Recent mean")
    ax.fill_between(spent, means - reach, means + reach, color=ACCENT, alpha=0.25, linewidth=0)


def _draw_best(ax: Axes, trace: Trace, objective: int) -> None:
    rows = np.flatnonzero(trace.whole)
    losses = trace.signs[objective] * trace.values[rows, objective]
    records = rows[losses == np.minimum.accumulate(losses)]
    spent, records = np.append(trace.spent[records], trace.spent[-1]), [*records, records[-1]]
    best = trace.values[records, objective]
    ax.step(spent, best, where="post", color=ACCENT, label="Best so far")
    if trace.errors is not None and not objective:
        low, high = (best + side * _BAND * trace.errors[records] for side in (-1, 1))
        ax.fill_between(spent, low, high, step="post", color=ACCENT, alpha=0.25, linewidth=0)


def _frame(ax: Axes, values: Array, sign: int) -> None:
    """Keep a few disasters from flattening the rest."""
    if sign > 0 and 0 <= _DECADES * values.min() < np.median(values):
        ax.set_yscale("log", nonpositive="clip")
        return
    best, usual, worst = np.quantile(sign * values, [0, _IN_VIEW, 1])
    if worst - usual > usual - best > 0:
        ax.set_ylim(*sorted(sign * (best + share * (usual - best)) for share in (-0.3, 1.5)))


def plot_regret(result: Any, *, best: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the cumulative regret: the running sum of each value's distance from the best mean.

    Parameters
    ----------
    result : OptimizeResult, DFOSearchCV, DFOClassifier, DFORegressor or optuna.Study
    best : float, optional
        The best mean of any point. By default it is the answer's.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> result = minimize(lambda x: x @ x, [1.0, 2.0], max_evals=20)
    >>> ax = plot_regret(result, best=0)
    """
    trace = read_trace(result)
    if len(trace.names) > 1:
        raise ValueError("Regret needs one objective. For several, use plot_front.")
    (sign,), ax = trace.signs, new_axes(ax)
    best = trace.answer[0] if best is None and trace.answer else best
    losses = np.where(trace.whole, sign * trace.values[:, 0], math.nan)
    ax.plot(trace.spent, cumulative_regret(losses, best and sign * best), color=MAIN)
    return label(ax, trace.unit, "Cumulative regret")


def plot_front(
    result: Any, *, objectives: tuple[int, int] = (0, 1), ax: Axes | None = None
) -> Axes:
    """Draw the Pareto front of two objectives. A third gives them their colour.

    Parameters
    ----------
    result : OptimizeResult, DFOSearchCV or optuna.Study
    objectives : (int, int), default=(0, 1)
        Which to put on the axes.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from dfo_tune import minimize
    >>> result = minimize(lambda x: [*x, 1 - x[0]], bounds=[(0, 1)], n_objectives=2, max_evals=9)
    >>> ax = plot_front(result)
    """
    trace = read_trace(result)
    if len(trace.names) == 1:
        raise ValueError("A front needs several objectives. For one, use plot_progress.")
    (i, j), others, ax = objectives, list(map(trace.column, objectives)), new_axes(ax)
    whole = trace.values[trace.whole]
    front = whole[nondominated(whole * trace.signs)] if trace.front is None else trace.front
    ax.plot(*others, ".", color=FAINT, markersize=3, label="Evaluated", zorder=1)
    third = next((k for k in range(len(trace.names)) if k not in objectives), None)
    colours = MAIN if third is None else front[:, third]
    marks = ax.scatter(front[:, i], front[:, j], 18, colours, label="Front")
    if third is not None:
        ax.figure.colorbar(marks, ax=ax, label=literal(trace.names[third]))
    for column, key in [(front[:, i], "xlim"), (front[:, j], "ylim")]:
        if len(column) and (extent := np.ptp(column)):
            ax.set(**{key: (column.min() - extent / 4, column.max() + extent / 4)})
    return label(ax, trace.names[i], trace.names[j])


def plot_learning_curve(search: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a policy's mean return against the steps. A larger mark stands for more episodes.

    Parameters
    ----------
    search : PolicySearch or pandas.DataFrame
        A fitted search, or its `history_`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from dfo_tune import PolicySearch
    >>> ax = plot_learning_curve(PolicySearch("CartPole-v1", max_steps=5000).fit())
    """
    history = getattr(search, "history_", search)
    if "mean_return" not in getattr(history, "columns", ()):
        raise TypeError(f"This draws a fitted PolicySearch, got {type(search).__name__}.")
    ax, (steps, returns) = new_axes(ax), (history[name] for name in ("steps", "mean_return"))
    ax.plot(steps, returns, color=MAIN)
    ax.scatter(steps, returns, 6 * np.sqrt(np.minimum(history["n_episodes"], _MOST_EPISODES)), MAIN)
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.set_xlim(left=0)
    return label(ax, "Steps", "Mean return")
