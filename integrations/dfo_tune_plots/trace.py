"""One form for whatever can be drawn: a result, a fitted search, a study or a checkpoint."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dfo_tune.engine.history import History, variables
from dfo_tune.problem.constraints.kinds import MeasuredConstraint
from dfo_tune.types import Array, Mask

_FEWEST_SETTINGS = 4  # The forest that explains them has two in each leaf.


@dataclass
class Trace:
    """A search's evaluations, or its candidates, in order.

    Attributes
    ----------
    values : ndarray
        A column for each objective. A failure's are NaN.
    names, signs : list
        Each objective's label, and the factor that makes a loss of it.
    spent : ndarray
        The budget that was used up to each row, in the `unit`.
    whole : ndarray
        Which rows could be the answer: those that are feasible and were measured in full.
    errors : ndarray or None
        The standard error of each row's first value, where it is a mean.
    answer : (float, float) or None
        Where single values are noisy, an estimate of the answer's mean and its standard error.
    front : ndarray or None
        The search's own front, where that need not be the best rows.
    """

    params: pd.DataFrame
    values: Array
    names: list[str]
    signs: list[int]
    spent: Array
    whole: Mask
    unit: str = "Evaluations"
    errors: Array | None = None
    answer: tuple[float, float] | None = None
    front: Array | None = None
    family: str = ""

    def __post_init__(self) -> None:
        works = np.isfinite(self.values).sum(axis=1) == len(self.names)
        if not works.any():
            raise ValueError("No evaluation has given a value, so there is nothing to draw.")
        self.values, self.whole = np.where(works[:, None], self.values, np.nan), self.whole & works

    def column(self, objective: int) -> Array:
        if not 0 <= objective < len(self.names):
            raise ValueError(f"objective must be from 0 to {len(self.names) - 1}, got {objective}.")
        return self.values[:, objective]


def read_trace(source: Any) -> Trace:
    if isinstance(source, Trace):
        return source
    if isinstance(getattr(source, "history", None), History):
        return _of_result(source)
    if hasattr(source, "n_fits_") and hasattr(source, "cv_results_"):
        return _of_search(source)
    if hasattr(source, "directions") and hasattr(source, "get_trials"):
        return _of_study(source)
    if hasattr(source, "leaderboard_"):
        if "number" not in (board := source.leaderboard_):
            raise ValueError(
                "An earlier release fitted this model, and kept no order of its candidates. Fit it "
                "again, or use plot_importance and plot_effects."
            )
        searched = board.dropna(subset="number").sort_values("number")  # All but the constant.
        return _of_leaderboard(searched, source.n_splits_)
    hint = " For a PolicySearch, use plot_learning_curve." * hasattr(source, "history_")
    raise TypeError(
        "This draws a result that has a history, a fitted DFOSearchCV, DFOClassifier or "
        f"DFORegressor, or an Optuna study, got {type(source).__name__}.{hint}"
    )


def read_family(source: Any, model: str | None) -> Trace:
    """Give what shares its parameters. Of a table model, that is one family's candidates."""
    if not hasattr(source, "leaderboard_"):
        trace = read_trace(source)
        if model is not None:
            raise TypeError("Only a DFOClassifier or DFORegressor has families. Leave out `model`.")
        return trace
    board = source.leaderboard_.dropna(subset="score")
    counts = board["model"].value_counts(sort=False)  # In the leaderboard's order.
    families = counts.index[counts >= _FEWEST_SETTINGS].tolist()
    if (model := model or next(iter(families), "")) not in families:
        raise ValueError(
            f"To be explained, a model needs {_FEWEST_SETTINGS} candidates, which "
            f"{families or 'none'} had. Name one that had, or give a larger max_time or max_fits."
        )
    return _of_leaderboard(board[board["model"] == model], source.n_splits_, model)


def objective_names(number: int) -> list[str]:
    return ["Value"] if number == 1 else [f"Objective {i}" for i in range(number)]


def _of_result(result: Any) -> Trace:
    history: History = result.history
    m, costs = history._outputs.objectives, history.cost
    met = (all(map(MeasuredConstraint.holds, history._kinds, each.constraints)) for each in history)
    feasible, noisy = np.fromiter(met, bool), m == 1 and history._level is not None
    feasible &= np.array([(each.violation or 0) <= 0 for each in history], bool)
    if m == 1 and not noisy:  # What beats the answer has broken a relaxable constraint.
        feasible &= ~(history.fun < result.fun)
    return Trace(
        pd.DataFrame([variables(x) for x in history.x]),
        history.fun.reshape(-1, m),
        objective_names(m),
        [1] * m,
        costs.cumsum(),
        feasible & (costs == 1),
        answer=(result.fun, result.stderr) if noisy else None,
        front=result.fun if m > 1 else None,
    )


def _of_search(search: Any) -> Trace:
    results = search.cv_results_
    scorers = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
    names = list(search.objectives or [search.refit if search.refit in scorers else scorers[0]])
    keys = [f"test_{name}" if name in scorers else name for name in names]
    values = np.column_stack([results[f"mean_{key}"] for key in keys])
    counts, amounts = results["n_splits_scored"], results.get("n_resources", np.ones(1))
    shares = amounts / amounts.max()
    return Trace(
        pd.DataFrame(results["params"]),
        values,
        names,
        [-1 if name in scorers else 1 for name in names],
        (counts * shares).cumsum(),
        (counts == search.n_splits_) & (shares == 1) & (results.get("violation", 0) == 0),
        "Fits",
        results[f"std_{keys[0]}"] / np.sqrt(np.maximum(counts - 1, 1)),
        front=values[search.front_] if search.objectives else None,
    )


def _of_leaderboard(board: pd.DataFrame, n_splits: int, family: str = "") -> Trace:
    params, counts = pd.DataFrame(list(board["params"])), board["n_splits_scored"].to_numpy()
    scores, whole = board[["score"]].to_numpy(float), counts == n_splits
    return Trace(params, scores, ["score"], [-1], counts.cumsum(), whole, "Fits", family=family)


def _of_study(study: Any) -> Trace:
    from dfo_tune_optuna.versions import constraints_of  # Only a study needs Optuna.

    trials = [each for each in study.get_trials(deepcopy=False) if each.state.name == "COMPLETE"]
    m, answer = len(study.directions), None
    if trials and m == 1 and hasattr(study.sampler, "recommend"):
        best = study.sampler.recommend(study)
        answer = (best.value, best.stderr) if best.stderr > 0 or math.isnan(best.stderr) else None
    return Trace(
        pd.DataFrame([each.params for each in trials]),
        np.reshape([each.values for each in trials], (-1, m)),
        study.metric_names or objective_names(m),
        [-1 if each.name == "MAXIMIZE" else 1 for each in study.directions],
        np.array([each.number + 1.0 for each in trials]),
        np.array([max(constraints_of(each).values(), default=0) <= 0 for each in trials], bool),
        "Trials",
        answer=answer,
    )
