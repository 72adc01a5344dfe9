"""Results and fitted searches as rows, each of which becomes a trial."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import TrialState

from dfo_tune.checks import is_number
from dfo_tune.engine.history import Evaluation, History, variables
from dfo_tune.problem.constraints.kinds import MeasuredConstraint
from dfo_tune.problem.description import describe
from dfo_tune.problem.nested_space import NestedSpace
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array, Mask
from dfo_tune_optuna.attributes import Use, use_attributes
from dfo_tune_optuna.columns import storable

_LONGEST_ERROR = 300  # As JSON, it must fit into the 2,048 characters of an attribute.
_MOST_COMPONENTS = 64  # Likewise.
_TIMES = ("fit_time", "score_time")


class Row(NamedTuple):
    params: Mapping[str, Any]
    seconds: float
    fields: dict[str, Any]  # For `optuna.create_trial`.


@dataclass
class TrialTable:
    """What a study should hold.

    Attributes
    ----------
    names : list of str
        Those of the objectives, if there are several and they have any.
    attributes : dict
        The study's user attributes.
    caveats : list of str
        A warning for each thing that it cannot hold.
    """

    rows: list[Row]
    space: Space | None
    directions: Any
    names: list[str] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    caveats: list[str] = field(default_factory=list)

    def constraint_names(self) -> list[str]:
        """Give the numbered constraints in order, and then the others as they first appear."""
        names = dict.fromkeys(key for row in self.rows for key in row.fields.get("constraints", ()))
        return sorted(names, key=lambda name: int(name) if name.isdecimal() else math.inf)


def table_of_result(result: Any) -> TrialTable:
    """Give a row for each given value and each evaluation of `minimize` or `Optimizer`."""
    history: History = result.history
    evaluations, (n_objectives, n_constraints) = [*history.given, *history], history._outputs
    kinds = history._kinds or [MeasuredConstraint()] * n_constraints
    n_samples = _n_samples(history)
    rows = [_evaluation_row(each, history, kinds, n_samples) for each in evaluations]
    for row in rows[: len(rows) - len(history)]:
        row.fields["user_attrs"]["given"] = True
    table = TrialTable(rows, history._space, ["minimize"] * n_objectives)
    table.attributes = {key: result[key] for key in ("method", "message") if key in result}
    if any(each.components is not None and not _components(each) for each in evaluations):
        table.caveats.append(
            f"The study leaves out the components of each evaluation, which are more than "
            f"{_MOST_COMPONENTS}. They are in the result's history."
        )
    if history._violations is None:
        table.caveats.append(
            "An earlier release made this result, so the study lacks any initial_values, and the "
            "values of any Relaxable constraints."
        )
    if isinstance(history._space, NestedSpace):
        table.caveats.append(
            "A study cannot hold the two levels of a nested problem. Each trial is one call, so "
            "best_trial is not the answer: use the result's x."
        )
        return table
    noisy = history._level is not None or history._first_seed is not None or np.any(result.stderr)
    if noisy and n_objectives == 1:  # The best trial is then only the luckiest.
        answer = describe(result.x)
        complete = (i for i, row in enumerate(rows) if row.fields["state"] == TrialState.COMPLETE)
        index = next((i for i in complete if describe(evaluations[i].x) == answer), None)
        estimate = {"best_index": index, "fun": result.fun, "stderr": result.stderr}
        table.attributes |= {key: each for key, each in estimate.items() if is_number(each)}
    return table


def _evaluation_row(
    evaluation: Evaluation,
    history: History,
    kinds: Sequence[MeasuredConstraint],
    n_samples: int | None,
) -> Row:
    values, measured = np.ravel(evaluation.fun).tolist(), evaluation.constraints
    excesses = [_excess(kind, value) for kind, value in zip(kinds, measured, strict=True)]
    barriers = (
        e for k, e in zip(kinds, excesses, strict=True) if not (k.relaxable and k.quantified)
    )
    failed = (
        not np.isfinite(values).all() or np.isnan(excesses).any() or any(e > 0 for e in barriers)
    )
    fields: dict[str, Any] = {"state": TrialState.FAIL}
    if not failed:
        levels = history._fidelities.values
        step = len(levels) - levels.index(evaluation.fidelity)
        complete = step == len(levels) and not evaluation.stopped
        fields = _scored(values, complete, step if len(levels) > 1 else None)
    if evaluation.curve:
        fields["intermediate_values"] = dict(enumerate(evaluation.curve))
    fields["constraints"] = {str(i): e for i, e in enumerate(excesses) if not math.isnan(e)}
    if evaluation.violation is not None:
        fields["constraints"]["violation"] = evaluation.violation
    if evaluation.seed is not None:
        fields["system_attrs"] = use_attributes(Use(evaluation.seed, n_samples))
    known = {
        "seed": evaluation.seed,
        "fidelity": storable(evaluation.fidelity),
        "error": evaluation.error and evaluation.error[:_LONGEST_ERROR],
        "measured": list(map(float, measured))
        if list(measured) != excesses and not failed
        else None,
        "components": _components(evaluation),
    }
    fields["user_attrs"] = {key: item for key, item in known.items() if item is not None}
    return Row(variables(evaluation.x), evaluation.seconds, fields)


def _components(evaluation: Evaluation) -> list[float] | None:
    vector = evaluation.components
    return None if vector is None or len(vector) > _MOST_COMPONENTS else vector.tolist()


def _n_samples(history: History) -> int | None:
    """Give the number of a finite sum's terms, whose seeds count from zero, as far as they ran."""
    if history._first_seed != 0 or not len(history):
        return None
    return max(2, 1 + max(record.sample for record in history._records))


def table_of_search(search: Any) -> TrialTable:
    """Give a row for each candidate of a `DFOSearchCV`."""
    results = search.cv_results_
    scorers = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
    own = vars(search)  # A search that an earlier release pickled may lack an argument.
    names = list(own.get("objectives") or [search.refit if search.refit in scorers else scorers[0]])
    limits = {
        name: MeasuredConstraint(
            -math.inf if low is None else low, math.inf if high is None else high
        )
        for name, (low, high) in (own.get("limits") or {}).items()
    }
    counts = results["n_splits_scored"]
    steps = counts * results.get("n_resources", 1)
    values = np.column_stack([_means(results, name) for name in names])
    whole, failed = own.get("_standing") or _former_standing(search)
    failed = failed | ~np.isfinite(values).all(axis=1)
    for name in limits:
        failed |= np.isnan(_means(results, name))
    kept = [key for key in results if not key.startswith("param")]
    rows = []
    for i, params in enumerate(results["params"]):
        fields: dict[str, Any] = {"state": TrialState.FAIL}
        if not failed[i]:
            fields = _scored(values[i].tolist(), whole[i], int(steps[i]))
            fields["constraints"] = {
                name: _excess(limit, _means(results, name)[i]) for name, limit in limits.items()
            }
        measures = {key: storable(results[key][i]) for key in kept}
        fields["user_attrs"] = {key: each for key, each in measures.items() if math.isfinite(each)}
        seconds = counts[i] * sum(_means(results, name)[i] for name in _TIMES)
        rows.append(Row(params, seconds, fields))
    directions = ["minimize" if name in _TIMES else "maximize" for name in names]
    table = TrialTable(rows, own.get("_space"), directions, names if len(names) > 1 else [])
    table.attributes["method"] = search.method_
    if (best := getattr(search, "best_index_", None)) is not None:
        table.attributes["best_index"] = int(best)
        eligible: Mask = whole & ~failed & (results.get("violation", 0) == 0)
        if not eligible[best] or (len(names) == 1 and values[best] < values[eligible].max()):
            table.caveats.append(
                f"The search chose trial {best}, which Optuna will not take for the best: refit "
                "chose another way, or it lacks a split or breaks a limit. Use "
                "study.trials[study.user_attrs['best_index']]."
            )
    return table


def table_of_leaderboard(estimator: Any) -> TrialTable:
    """Give a row for each candidate of a `DFOClassifier` or `DFORegressor`."""
    board, rows = estimator.leaderboard_, []
    for each in (board.sort_values("number") if "number" in board else board).itertuples():
        fields: dict[str, Any] = {"state": TrialState.FAIL}
        count = each.n_splits_scored
        if math.isfinite(each.score):
            fields = _scored([each.score], count == estimator.n_splits_, count)
        params = {f"{each.model}__{name}": value for name, value in each.params.items()}
        fields |= {"user_attrs": {"weight": each.weight}}
        rows.append(Row({"model": each.model} | params, count * each.fit_time, fields))
    return TrialTable(rows, None, ["maximize"])


def _means(results: Mapping[str, Any], name: str) -> Array:
    return np.asarray(results[f"mean_{name}" if name in _TIMES else f"mean_test_{name}"])


def _former_standing(search: Any) -> tuple[Mask, Mask]:
    """Mark the complete and the failed candidates of a search that an earlier release pickled."""
    results = search.cv_results_
    amounts = results.get("n_resources", np.ones(1))
    scores = [results[key] for key in results if key.startswith("split") and "_test_" in key]
    whole = (results["n_splits_scored"] == search.n_splits_) & (amounts == amounts.max())
    return whole, (np.array(scores) == search.error_score).any(axis=0)


def _scored(values: list[float], whole: bool, step: int | None) -> dict[str, Any]:
    """Give the fields of a trial that has values, in full or only up to some step."""
    steps = {step: values[0]} if step is not None and len(values) == 1 else {}
    state = TrialState.COMPLETE if whole else TrialState.PRUNED
    return {"state": state, "values": values, "intermediate_values": steps}


def _excess(limit: MeasuredConstraint, value: float) -> float:
    """Give a measurement as Optuna wants it, which is at most zero where its limit holds."""
    if not limit.quantified:
        return 1.0 - value
    gaps = [limit.lb - value] * (limit.lb > -math.inf) + [value - limit.ub] * (limit.ub < math.inf)
    return float(max(gaps, default=0.0) - limit.tolerance)
