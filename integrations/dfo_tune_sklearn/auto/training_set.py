"""The encoded table with its targets, and what each fit takes from it."""

from typing import Any

import numpy as np

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn.auto.encoding import Features, Layout
from dfo_tune_sklearn.auto.microaggregation import microaggregate
from dfo_tune_sklearn.auto.objectives import TargetScale, target_scale
from dfo_tune_sklearn.auto.planning import Recipe
from dfo_tune_sklearn.auto.scoring import Judge, Metric
from dfo_tune_sklearn.auto.target_encoding import choose_keys
from dfo_tune_sklearn.auto.views import Views

_ENCODED_CLASSES = 8  # Only the commonest get a target encoding, since each adds a column a key.


class TrainingSet:
    """A classifier's `y` holds the classes' columns, and a regressor's the user's own values."""

    def __init__(
        self, features: Features, layout: Layout, y: Any, weights: Any, metric: Metric, seed: int
    ) -> None:
        self.features, self.layout, self.y, self.weights = features, layout, y, weights
        self.metric, self._seed = metric, seed
        self.working = metric.objective.to_working(y)
        self._aggregated = features._replace(matrix=features.matrix.copy())
        self._aggregated.matrix[:, layout.numbers] = microaggregate(
            features.matrix[:, layout.numbers]
        )
        if metric.classes is None:
            self._aggregated_y = microaggregate(self.working)
            scale = target_scale(metric.objective, self.working, native=False)
            self._encoded_y = scale.targets(self._aggregated_y)[:, None]
        else:
            commonest = (-np.bincount(y)).argsort(kind="stable")[: min(y.max(), _ENCODED_CLASSES)]
            self._aggregated_y, self._encoded_y = y, (y[:, None] == commonest).astype(np.float32)
        self._keys = choose_keys(features.matrix, self._encoded_y, layout)

    def rows(self, rows: Indices, aggregated: bool = False) -> Features:
        if not aggregated:
            return self.features.take(rows)
        matrix, _ = taken = self._aggregated.take(rows)
        matrix[:, np.isnan(matrix).all(axis=0)] = 0  # scikit-learn cannot bin an empty column.
        return taken

    def targets(self, rows: Indices, recipe: Recipe) -> tuple[Any, Array | None]:
        """Give the targets and weights on which a family trains."""
        y, weights = (
            (self._aggregated_y if recipe.aggregated else self.working)[rows],
            self._weights(rows),
        )
        weights = self.metric.objective.weights(y, weights) if recipe.native else weights
        return recipe.link.targets(y) if isinstance(recipe.link, TargetScale) else y, weights

    def judge(self, rows: Indices) -> Judge:
        return Judge(self.metric, self.y[rows], self._weights(rows))

    def constant(self, rows: Indices) -> Array:
        """Give the best prediction that ignores the features."""
        y, weights = self.working[rows], self._weights(rows)
        if self.metric.classes is None:
            return np.array(self.metric.objective.constant(y, weights))
        counts = np.bincount(y, weights, len(self.metric.classes))
        return counts / counts.sum()

    def prepare(self, train: Indices, *held_out: Indices) -> tuple[Any, ...]:
        """Fit the views on the training rows. Give each set of rows encoded, and last the views."""
        views, matrix = Views(self._keys, self.layout), self.features.matrix
        rng = np.random.default_rng(self._seed)
        encoded = views.fit(matrix[train], self._encoded_y[train], self._weights(train), rng)
        return encoded, *(views.encoding.transform(matrix[rows]) for rows in held_out), views

    def _weights(self, rows: Indices) -> Array | None:
        return None if self.weights is None else self.weights[rows]
