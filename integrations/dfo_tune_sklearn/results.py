"""From a search's fits to `cv_results_`."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Container, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning

from dfo_tune.engine.history import Record
from dfo_tune.numerics.pareto.dominance import nondominated
from dfo_tune.problem.constraints.kinds import MeasuredConstraint
from dfo_tune.problem.spaces.space import Space
from dfo_tune.types import Array, Indices, Mask
from dfo_tune_sklearn.boosting.curves import best_stage
from dfo_tune_sklearn.boosting.rounds import find_stages
from dfo_tune_sklearn.limits import means_of, sign, violations
from dfo_tune_sklearn.predictions import loss_of
from dfo_tune_sklearn.private import param_columns
from dfo_tune_sklearn.resources import Resource
from dfo_tune_sklearn.unscored import error_of, has_score, unscored_splits

_ERRORS_SHOWN = 3
_ADVICE = "; error_score='raise' stops at the first"


class NoScoreError(ValueError, TypeError):
    """No fit gave a score. On bad data, scikit-learn's searches raise either of these types."""


def metric_names(records: list[Record]) -> list[str] | None:
    """Give the names of the scores if there are several. A callable shows them only by running."""
    for record in records:
        if (scores := (record.outcome.outputs or {}).get("test")) is not None:
            return list(scores) if isinstance(scores, dict) else None
    return None


def report_failures(
    records: list[Record],
    error_score: Any,
    advice: str = _ADVICE,
    left_out: Container[int] = (),
    hint: str = "",
) -> None:
    """Raise ValueError if no fit gave a score, and warn if some did not.

    The splits that are `left_out` have a warning of their own.
    """
    failed = [r.outcome for r in records if not (has_score(r.outcome) or r.sample in left_out)]
    errors = Counter(filter(None, map(error_of, failed)))
    if len(failed) == len(records):
        cause = "Every score was NaN or infinite. Check that `scoring` is defined on these splits. "
        if errors:
            cause = f"The first error was:\n\n{next(iter(errors))}"
        raise NoScoreError(f"All the {len(records)} fits failed. {cause}{hint}".rstrip())
    if errors:
        details = "\n".join(f"{n} with:\n{error}" for error, n in errors.most_common(_ERRORS_SHOWN))
        warnings.warn(
            f"{errors.total()} fits failed out of a total of {len(records)}. Their score is "
            f"recorded as {error_score}{advice}.\n{details}",
            FitFailedWarning,
            stacklevel=4,
        )
    if unscored := len(failed) - errors.total():
        warnings.warn(
            f"{unscored} of the {len(records)} test scores are non-finite. Their candidates "
            "are ranked last.",
            stacklevel=4,
        )


def candidate_rows(records: list[Record]) -> list[int]:
    """Give each fit's row in `cv_results_`."""
    rows: dict[tuple[bytes, int], int] = {}
    return [rows.setdefault((each.point.tobytes(), each.level), len(rows)) for each in records]


def tabulate(
    records: list[Record],
    space: Space,
    n_splits: int,
    error_score: Any,
    train_scores: bool,
    limits: Mapping[str, MeasuredConstraint],
    resource: Resource,
    metric: str | None,
) -> dict[str, Any]:
    """Give `cv_results_`: a row for each candidate, in the order in which they were first tried."""
    cells = candidate_rows(records), [record.sample for record in records]
    fits = list(dict(zip(cells[0], records, strict=True)).values())  # One of each candidate.
    ran, levels = np.zeros((len(fits), n_splits), bool), np.array([each.level for each in fits])
    ran[cells] = True

    def matrix(values: list[float]) -> Array:
        table = np.full(ran.shape, np.nan)
        table[cells] = values
        return table

    outputs = [record.outcome.outputs or {} for record in records]
    params = [space.decode(each.point) | resource.params(each.level) for each in fits]
    _choose_rounds(params, outputs, cells[0], [has_score(r.outcome) for r in records], metric)
    fit_times = [  # A failure has only its whole time, as has a fit in an older checkpoint.
        each.get("fit_time", record.outcome.seconds)
        for each, record in zip(outputs, records, strict=True)
    ]
    results: dict[str, Any] = {
        **_moments("fit_time", matrix(fit_times), ran),
        **_moments("score_time", matrix([each.get("score_time", 0.0) for each in outputs]), ran),
        **dict(param_columns(params)),
        "params": params,
        "n_splits_scored": ran.sum(axis=1),
    }
    if resource.name:
        results["n_resources"] = np.array(resource.fidelities.values)[levels]
    tests = {}
    able = np.zeros(len(fits), bool)  # Whether a candidate could be scored on some split.
    able[[row for row, r in zip(cells[0], records, strict=True) if r.outcome.loss < np.inf]] = True
    for scorer in metric_names(records) or ["score"]:
        for part in ("test", "train") if train_scores else ("test",):
            name = f"{part}_{scorer}"
            raw = matrix([_score(each, part, scorer) for each in outputs])
            scores = (
                raw if error_score == "raise" else np.where(ran & np.isnan(raw), error_score, raw)
            )
            results |= {f"split{i}_{name}": scores[:, i] for i in range(n_splits)}
            scorable = _scorable(raw, ran & able[:, None])
            results |= _moments(name, scores, ran & (scorable | np.isfinite(scores)))
            if part == "test":
                tests[f"rank_{name}"] = raw[:, scorable], ran[:, scorable]
                results[f"rank_{name}"] = None  # It holds the column's place.
    broken = violations(results, limits)
    complete = ran.all(axis=1) & (levels == 0)
    ranks = {name: _rank(*test, complete, broken, levels) for name, test in tests.items()}
    return results | ranks | ({"violation": broken} if limits else {})


def split_scores(results: Mapping[str, Any], name: str, n_splits: int) -> Array:
    """Give a score such as "test_f1", with a row for each candidate and a column for each split."""
    return np.column_stack([results[f"split{i}_{name}"] for i in range(n_splits)])


def report_other_scores(results: Mapping[str, Any], names: list[str], n_splits: int) -> None:
    """Warn of scores that were not optimized, and are missing where the optimized one is not."""
    own, *others = (np.isfinite(split_scores(results, name, n_splits)) for name in names)
    for name, finite in zip(names[1:], others, strict=True):
        if len(splits := np.flatnonzero((own & ~finite).any(axis=0))):
            warnings.warn(
                f"Some values of {name} are non-finite, on the splits {splits.tolist()!s:.80}. Its "
                "means leave out any split on which no candidate has one.",
                stacklevel=6,
            )


def winning_score(results: Mapping[str, Any], row: int, name: str, n_splits: int) -> float:
    """Give the winner's mean. If it has failed on a split, warn, and give that of the others."""
    mean, scores = results[f"mean_{name}"][row], split_scores(results, name, n_splits)[row]
    if np.isfinite(mean) or not (finite := np.isfinite(scores)).any():
        return mean
    warnings.warn(
        f"No candidate was scored on every split, so best_score_ is the winner's mean over "
        f"{finite.sum()} of {n_splits}. Raise the budget, or narrow the ranges to what suits all.",
        stacklevel=6,
    )
    return scores[finite].mean()


def complete_rows(results: dict[str, Any], n_splits: int, resource: Resource) -> Indices:
    """Give the candidates that have every split, on all of the resource."""
    whole = results.get("n_resources") == resource.fidelities.values[0]
    return np.flatnonzero((results["n_splits_scored"] == n_splits) & whole)


def failed_rows(records: list[Record]) -> Mask:
    """Mark the candidates that failed on a split that counts, which `error_score` may hide."""
    left_out = unscored_splits(records)
    failed = [not (has_score(each.outcome) or each.sample in left_out) for each in records]
    return np.bincount(candidate_rows(records), failed) > 0


def front_rows(results: dict[str, Any], rows: Indices, objectives: Sequence[str]) -> Indices:
    """Give those of some rows that no other betters, from the best in the first objective."""
    losses = np.column_stack([sign(name) * means_of(results, name)[rows] for name in objectives])
    return rows[nondominated(np.where(np.isnan(losses), np.inf, losses))]


def select_rows(results: dict[str, Any], rows: Indices) -> dict[str, Any]:
    """Give the part of `cv_results_` that is about some of the candidates."""
    return {
        key: [column[row] for row in rows] if isinstance(column, list) else column[rows]
        for key, column in results.items()
    }


def _choose_rounds(
    params: list[dict[str, Any]],
    outputs: list[Mapping[str, Any]],
    rows: list[int],
    scored: list[bool],
    metric: str | None,
) -> None:
    """Give each boosted candidate its best rounds on average, and each of its fits their scores."""
    fits = defaultdict(list)
    for fit, row in enumerate(rows):
        if "curve" in outputs[fit] and scored[fit]:
            fits[row].append(fit)
    for row, candidate in enumerate(params):
        if (found := find_stages(candidate)) is None:
            continue
        name, stages = found
        curves = [outputs[fit]["curve"] for fit in fits[row]]
        stage = best_stage(curves, partial(loss_of, metric=metric)) if curves else -1
        candidate[name] = (curves[0]["rounds"] if curves else stages.rounds)[stage]
        for fit, curve in zip(fits[row], curves, strict=True):
            scores = {part: curve[part][stage] for part in ("test", "train") if part in curve}
            outputs[fit] = {**outputs[fit], **scores}


def _score(outputs: Mapping[str, Any], part: str, metric: str) -> float:
    scores = outputs.get(part, np.nan)
    return scores.get(metric, np.nan) if isinstance(scores, dict) else scores


def _scorable(scores: Array, tried: Mask) -> Mask:
    """Give the splits that count: all but those where able candidates have had only failures."""
    scored = np.asarray(np.isfinite(scores).any(axis=0))
    return scored | ~tried.any(axis=0) if scored.any() else ~scored


def _moments(name: str, table: Array, ran: Mask) -> dict[str, Array]:
    """Give each row's mean and standard deviation over the splits that were run."""
    count = ran.sum(axis=1)
    with np.errstate(invalid="ignore", over="ignore"):  # Scores may be infinite.
        mean = np.where(ran, table, 0).sum(axis=1) / count
        variance = np.where(ran, (table - mean[:, None]) ** 2, 0).sum(axis=1) / count
    return {f"mean_{name}": mean, f"std_{name}": np.sqrt(variance)}


def _rank(scores: Array, ran: Mask, complete: Mask, broken: Array, levels: Indices) -> Any:
    """Rank candidates that have every split, then those with some, then those that failed on any.

    Where every complete candidate has failed on a split, the best of them still comes first. Within
    each group, those that meet the limits lead. Fits on less of a resource come after all others.
    """
    finite = np.isfinite(scores)
    failed_share = 1 - finite.sum(axis=1) / np.maximum(ran.sum(axis=1), 1)
    mean = np.where(finite, scores, 0).sum(axis=1) / np.maximum(finite.sum(axis=1), 1)
    tier = np.where(failed_share > 0, 2, np.where(complete, 0, 1))
    if tier.min() > 0:
        tier[complete] = 0
    keys = np.column_stack(
        [levels, tier, failed_share, broken.clip(max=np.finfo(float).max), -mean]
    )
    _, group, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return (np.cumsum(sizes) - sizes + 1)[group.ravel()].astype(np.int32)
