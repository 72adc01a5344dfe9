"""Results and fitted searches as rows, each of which becomes a trial."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import TrialState

from dfo_tune.checks import is_number
from dfo_tune.engine.history import Evaluation, History, variables
from dfo_tune.methods.registry import METHODS
from dfo_tune.problem.constraints.kinds import TOLERANCE, MeasuredConstraint
from dfo_tune.problem.identity.description import describe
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
    """Give a row for each evaluation of `minimize` or `Optimizer`."""
    history: History = result.history
    evaluations, (n_objectives, n_constraints) = list(history), history._outputs
    kinds = history._kinds or [MeasuredConstraint()] * n_constraints
    n_samples = _n_samples(history)
    rows = [_evaluation_row(each, history, kinds, n_samples) for each in evaluations]
    table = TrialTable(rows, history._space, ["minimize"] * n_objectives)
    table.attributes = {key: result[key] for key in ("method", "message") if key in result}
    if any(each.components is not None and not _components(each) for each in evaluations):
        table.caveats.append(
            f"The study leaves out the components of each evaluation, which are more than "
            f"{_MOST_COMPONENTS}. They are in the result's history."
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
        index = next((i for i, e in enumerate(evaluations) if describe(e.x) == answer), None)
        estimate = {"best_index": index, "fun": result.fun, "stderr": result.stderr}
        table.attributes |= {key: each for key, each in estimate.items() if is_number(each)}
    if not noisy and (given := _given_answers(rows, result)):
        rows[:0] = given
        table.caveats.append(
            "The history lacks initial_values, so the study has only those that are in the answer."
        )
    relaxes = "maxcv" in result and result.method in METHODS and METHODS[result.method].info.relaxes
    if relaxes and (not n_constraints if noisy else _mark_relaxed(rows, result)):
        table.caveats.append(
            "The history lacks the values of any Relaxable constraint, so a trial may break one "
            "and count as feasible. Without noise, those that better the answer are marked."
        )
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
        fields = _scored(values, step == len(levels), step if len(levels) > 1 else None)
    fields["constraints"] = {str(i): e for i, e in enumerate(excesses) if not math.isnan(e)}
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


def _given_answers(rows: list[Row], result: Any) -> list[Row]:
    """Give rows for the exact answers that no evaluation found, since the user gave them."""
    found = {tuple(row.fields.get("values", ())) for row in rows}
    xs = result.x if np.ndim(result.fun) else [result.x]
    constraints = {"maxcv": result.maxcv} if result.get("maxcv", 0) > 0 else {}
    return [
        Row(variables(x), 0.0, _scored(values, True, None) | {"constraints": dict(constraints)})
        for x, values in zip(xs, np.atleast_2d(result.fun).tolist(), strict=True)
        if np.isfinite(values).all() and tuple(values) not in found
    ]


def _mark_relaxed(rows: list[Row], result: Any) -> bool:
    """Mark the exact evaluations that better the answer, and say whether there are any."""
    answers, marked = np.atleast_2d(result.fun), False
    for fields in (row.fields for row in rows if row.fields["state"] == TrialState.COMPLETE):
        better = result.maxcv > 0 or not (answers <= fields["values"]).all(axis=1).any()
        if better and max(fields["constraints"].values(), default=0) <= 0:
            fields["constraints"]["relaxable"], marked = 1.0, True
    return marked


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
    counts, amounts = results["n_splits_scored"], results.get("n_resources", np.ones(1))
    whole: Mask = (counts == search.n_splits_) & (amounts == amounts.max())
    values = np.column_stack([_means(results, name) for name in names])
    failed: Mask = np.asarray(~np.isfinite(values).all(axis=1))
    for name in {*names, *limits}:
        failed |= np.isnan(_means(results, name)) | _has_error_score(search, name, whole)
    kept = [key for key in results if not key.startswith("param")]
    rows = []
    for i, params in enumerate(results["params"]):
        fields: dict[str, Any] = {"state": TrialState.FAIL}
        if not failed[i]:
            fields = _scored(values[i].tolist(), whole[i], int(counts[i]))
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


def _means(results: Mapping[str, Any], name: str) -> Array:
    return np.asarray(results[f"mean_{name}" if name in _TIMES else f"mean_test_{name}"])


def _has_error_score(search: Any, name: str, whole: Mask) -> Mask:
    """Mark the candidates with a failed split, where a real score may equal `error_score` too.

    One that has such a score has failed if it was never scored, or ranks behind one that it
    would otherwise lead.
    """
    results = search.cv_results_
    if name in _TIMES or isinstance(search.error_score, str):
        return np.zeros_like(whole)
    scores = [results[f"split{k}_test_{name}"] for k in range(search.n_splits_)]
    marked: Mask = np.equal(scores, search.error_score).any(axis=0)
    ranks, zeros = results[f"rank_test_{name}"], np.zeros(len(whole))
    amounts, violations = results.get("n_resources", zeros), results.get("violation", zeros)
    merits = list(zip(amounts, whole, -violations, _means(results, name), strict=True))
    for row in np.flatnonzero(marked & (results["mean_score_time"] > 0)):
        marked[row] = any(
            merits[ahead] <= merits[row] for ahead in np.flatnonzero(ranks < ranks[row])
        )
    return marked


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
    return float(max(gaps, default=0.0) - TOLERANCE * (limit.lb == limit.ub))
