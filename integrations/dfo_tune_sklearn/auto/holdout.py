"""A search that sets rows aside for a test, and may afterwards train on them too."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfo_tune.engine.limits import Limits
from dfo_tune.types import Indices
from dfo_tune_sklearn.auto.assembly import Mix
from dfo_tune_sklearn.auto.encoding import Features, Layout
from dfo_tune_sklearn.auto.ensemble import Ensemble
from dfo_tune_sklearn.auto.scoring import Metric
from dfo_tune_sklearn.auto.search import Answer, FamilySearch, Options
from dfo_tune_sklearn.auto.splitting import hold_out
from dfo_tune_sklearn.auto.targets import Targets
from dfo_tune_sklearn.auto.training_set import TrainingSet
from dfo_tune_sklearn.cross_validation import refit_cost
from dfo_tune_sklearn.predictions import Predictions, PredictionScorer, loss_of
from dfo_tune_sklearn.prefix_cache import PrefixCache

_PARTS = 5  # The test has one of them.
_TESTING = 0.03  # Of the time limit, for the untuned model's refit and the test.


class Entrant(NamedTuple):
    """A model that has seen no test row, with its score in validation."""

    ensemble: Ensemble
    mix: Mix


class HoldoutSearch(FamilySearch):
    """Only the encoder, which reads no target, sees the test rows before the test.

    Parameters
    ----------
    splits : bool
        Whether to set rows aside. Otherwise the test rows are elsewhere.
    refits : bool
        Whether the answer's members are then fitted on all the rows.

    Attributes
    ----------
    test : ndarray
        The rows that were set aside.
    tuned, untuned : Entrant
        The second is None if it could not be validated.
    """

    def __init__(
        self,
        options: Options,
        features: Features,
        layout: Layout,
        targets: Targets,
        metric: Metric,
        started: float,
        *,
        splits: bool,
        refits: bool,
    ) -> None:
        self.features, self.targets, self.metric = features, targets, metric
        self.train, self.test, self._refits = np.arange(len(targets.y)), np.arange(0), refits
        if splits:
            self.train, self.test = hold_out(targets, _PARTS, options.random_state)
            features, targets = features.take(self.train), _take(targets, self.train)
        options = options._replace(max_time=options.max_time and (1 - _TESTING) * options.max_time)
        super().__init__(options, features, layout, targets, metric, started)

    def finish(self, hurried: bool) -> Answer:
        answer, n_workers = super().finish(hurried), self._placement.n_workers
        assembly, ensemble = answer.assembly, answer.ensemble
        fitted = self._store.models() if self._fitter.keeps_models else {}
        with self._fitting():
            self.tuned, self.untuned = Entrant(ensemble, answer.mix), None
            if (mix := assembly.untuned) is not None:
                self.untuned = Entrant(assembly.fit(mix, fitted, 1), mix)
            if self._further_cost():
                X, y, layout = self.features, self.targets.y, self._data.layout
                data = TrainingSet(X, layout, y, None, self.metric, self._run.seed)
                fitter = replace(self._fitter, X=X, y=y, data=data, cache=PrefixCache())
                ensemble = assembly.fit(answer.mix, {}, n_workers, fitter)
        return answer._replace(ensemble=ensemble, rows=self.train[answer.rows])

    def _limits(self) -> Limits:
        """The untuned model's fits are beside the budget."""
        limits = super()._limits()
        return Limits(self._options.max_fits + self.n_splits, limits.max_time)

    def _further_cost(self) -> float:
        partial = len(self.test) or self._fitter.keeps_models
        return refit_cost(self.features.matrix, self._splits) if self._refits and partial else 0.0


class TestSet(NamedTuple):
    """Encoded rows, in one part or several, and their targets as in `Targets`."""

    parts: list[Features]
    y: Any
    metric: Metric

    def scorer(self, entrant: Entrant | None) -> Callable[..., float]:
        """Give the function from all or some rows to a model's score, or NaN if it has none."""
        if entrant is None:
            return lambda: math.nan
        metric, factors = self.metric, 1 if entrant.mix.factors is None else entrant.mix.factors
        values = np.concatenate([entrant.ensemble.average(part) for part in self.parts])
        values = metric.objective.from_working(values * factors)
        labels = self.y if metric.classes is None else metric.classes[self.y]
        whole = PredictionScorer(metric.scorer, labels, metric.classes, {}, exact=False)

        def score(rows: Indices | None = None) -> float:
            scorer, own = (whole, values) if rows is None else (whole.take(rows), values[rows])
            try:
                return -loss_of(scorer(Predictions(own)))
            except ValueError:
                return math.nan

        return score


def _take(targets: Targets, rows: Indices) -> Targets:
    """Give the targets of some rows, among which is each class."""
    units = {name: getattr(targets, name) for name in ("groups", "times", "copies")}
    ranks: dict[str, Any] = {
        k: np.unique(v[rows], return_inverse=True)[1] for k, v in units.items() if v is not None
    }
    return targets._replace(y=targets.y[rows], strata=targets.strata[rows], **ranks)
