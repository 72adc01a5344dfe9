"""A small forest that scores shuffled rows beside new entities or later times."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.tree import ExtraTreeRegressor

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn.splits import Split
from dfo_tune_sklearn.validation.folds import deal, forward, in_turn
from dfo_tune_sklearn.validation.suspects import SIGNIFICANT

_FOLDS, _TREES, _LEAF_ROWS = 3, 8, 2
_LATEST = 1 / _FOLDS  # The share of the rows, so that every forest learns from as many.
# Clearly worse is an error that grows by both these shares: of itself, and of a constant's error.
_OF_ERROR, _OF_VARIANCE = 0.12, 0.06


class Probe:
    """Compares two ways to validate, on the same rows.

    Parameters
    ----------
    targets : ndarray
        A column of numbers, or an indicator for each class.
    units : ndarray
        The rows that the shuffled folds keep together.
    """

    def __init__(self, columns: Mapping[Any, Any], targets: Array, units: Indices) -> None:
        self._columns, self._targets = columns, targets
        self._shuffled = list(in_turn(deal(units, None, _FOLDS, 0)))

    def new_entities(self, name: Any, is_feature: bool) -> dict[str, Any] | None:
        """Give both scores if the one for new values of a column is clearly worse."""
        entities = pd.factorize(self._columns[name], use_na_sentinel=False)[0]
        others = [each for each in self._columns if each != name]
        seen = self._predict(self._shuffled, others, entities if is_feature else None)
        new = self._predict(in_turn(deal(entities, None, _FOLDS, 0)), others)
        return self._compare(seen, new, entities)

    def later_times(self, name: Any) -> dict[str, Any] | None:
        """Give both scores if the one for the latest values of a column is clearly worse."""
        times = pd.factorize(self._columns[name], sort=True)[0].clip(0)
        if not times.any():
            return None
        shuffled = self._predict(self._shuffled, self._columns)
        later = self._predict(forward(times, _LATEST, 1), self._columns)
        return self._compare(shuffled, later, np.arange(len(times)))

    def _predict(
        self, splits: Iterable[Split], names: Iterable[Any], entities: Indices | None = None
    ) -> Array:
        """Give the out-of-fold predictions. Those of rows that no split validates on are NaN."""
        y, rng = self._targets, np.random.RandomState(0)
        features = [*(_ranks(self._columns[name]) for name in names), np.zeros(len(y))]
        X, predictions = np.column_stack(features).astype(np.float32), np.full(y.shape, np.nan)
        for train, test in (split for split in splits if len(split[0])):
            tree = ExtraTreeRegressor(min_samples_leaf=_LEAF_ROWS, random_state=rng)
            rest, offsets = y, np.zeros(y.shape)
            if entities is not None:  # Each gets its mean, shrunk by one row of the overall mean.
                centred = pd.DataFrame(y[train] - y[train].mean(axis=0)).groupby(entities[train])
                means = centred.sum().div(centred.size() + 1, axis=0)
                offsets = means.reindex(entities, fill_value=0).to_numpy()
                rest = y - offsets
            rows = X[train], rest[train]
            votes = [
                tree.fit(*rows, check_input=False).predict(X[test], False) for _ in range(_TREES)
            ]
            predictions[test] = np.mean(votes, axis=0).reshape(len(test), -1) + offsets[test]
        return predictions

    def _compare(self, shuffled: Array, strict: Array, units: Indices) -> dict[str, Any] | None:
        """Test the paired errors, whose noise is independent between units."""
        rows = ~np.isnan(shuffled + strict).any(axis=1)
        y, shuffled, strict = self._targets[rows], shuffled[rows], strict[rows]
        if not (len(y) and (variance := y.var(axis=0).sum())):
            return None
        before, after = (np.linalg.norm(each - y, axis=1) for each in (shuffled, strict))
        error, rises = np.mean(before**2), after - before  # Squares would let one outlier hide all.
        significant = rises.sum() > SIGNIFICANT * np.linalg.norm(
            np.bincount(units[rows], rises - rises.mean())
        )
        large = np.mean(after**2) - error > max(_OF_ERROR * error, _OF_VARIANCE * variance)
        if not (significant and large and error < variance):  # Without skill, none is flattered.
            return None
        (metric, score), (_, lower) = _score(y, shuffled), _score(y, strict)
        return {"metric": metric, "shuffled": score, "held_out": lower} if lower < score else None


def _ranks(column: Any) -> Indices:
    return pd.factorize(column, sort=column.dtype != object)[0]


def _score(y: Array, predictions: Array) -> tuple[str, float]:
    if y.shape[1] > 1:
        return "accuracy", float(y[np.arange(len(y)), predictions.argmax(axis=1)].mean())
    name, metric = ("roc_auc", roc_auc_score) if np.isin(y, (0, 1)).all() else ("r2", r2_score)
    return name, float(metric(y.ravel(), predictions.ravel()))
