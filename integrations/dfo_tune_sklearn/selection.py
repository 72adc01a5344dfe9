"""Narrowing the rows of `cv_results_` to those from which the winner is chosen."""

import warnings
from typing import Any

import numpy as np

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn.results import split_scores


def nearest_to_limits(rows: Indices, violations: Array) -> Indices:
    if least := violations.min():
        warnings.warn(
            f"No candidate meets the limits. The winner is the nearest, which is {least:.3g} past "
            "one. Loosen them, or widen the ranges or the budget.",
            stacklevel=6,
        )
    return rows[violations == least]


def rows_in_time(results: dict[str, Any], complete: Indices, name: str, n_splits: int) -> Indices:
    """Give the complete rows, unless time ran out before there was one as good as the start."""
    scores, counts = split_scores(results, name, n_splits), results["n_splits_scored"]
    if len(complete):
        row = complete[results[f"rank_{name}"][complete].argmin()]
    else:  # The search gave its incumbent the most splits.
        amounts = results.get("n_resources", counts * 0)
        row = np.lexsort((results[f"rank_{name}"], -np.isfinite(scores).sum(axis=1), -amounts))[0]
    comparable = not results.keys() & {"violation", "n_resources"}
    if comparable and _clearly_better(scores[0], scores[row]):
        row = 0
    elif len(complete):
        return complete
    seconds = results["mean_fit_time"][row] + results["mean_score_time"][row]
    warnings.warn(
        "max_time was too short to score the winner on every split, so its scores "
        f"are over {counts[row]} of {n_splits}. A fit takes {seconds:.2g} s: give more time, "
        "or fewer splits.",
        stacklevel=6,
    )
    return np.array([row])


def _clearly_better(start: Array, winner: Array) -> bool:
    """Say whether the start leads, on its splits, by more than the winner's own vary."""
    shared = np.isfinite(start) & np.isfinite(winner)
    if not shared.any() or shared.all():
        return False
    return bool((start - winner)[shared].mean() > np.nanstd(winner))
