"""Fits that keep their predictions for the held-out rows, from which an ensemble is chosen."""

import base64
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from sklearn import clone

from dfo_tune.methods.base import Outcome
from dfo_tune.types import Array
from dfo_tune_sklearn.auto.encoding import Features
from dfo_tune_sklearn.auto.ensemble import Link, outputs_of
from dfo_tune_sklearn.auto.families import set_threads
from dfo_tune_sklearn.auto.objectives import TargetScale
from dfo_tune_sklearn.auto.planning import FAMILY, Recipe
from dfo_tune_sklearn.auto.scoring import Judge
from dfo_tune_sklearn.auto.training_set import TrainingSet
from dfo_tune_sklearn.auto.views import Views
from dfo_tune_sklearn.boosting.curves import CurveMonitor
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.boosting.rounds import find_stages
from dfo_tune_sklearn.fits import FitRequest, Fitter, Rows
from dfo_tune_sklearn.pipelines import StepInput, apply_prefix, fit_prefix, last_step
from dfo_tune_sklearn.predictions import Predictions, loss_of
from dfo_tune_sklearn.splits import Split


class _Stages(NamedTuple):
    """Scores a booster's stages, in the place of a `PredictionScorer`."""

    judge: Judge
    link: Link

    def __call__(self, predictions: Predictions) -> float:
        return -self.judge.loss(self._values(predictions.values))

    def proper_loss(self, predictions: Predictions) -> float:
        return self.judge.proper_loss(self._values(predictions.values))

    def _values(self, outputs: Array) -> Array:
        """Calibrate a quantile. A booster's probabilities are near enough as they are."""
        regresses = isinstance(self.link, TargetScale)
        return self.judge.calibrate(outputs, self.link)(outputs) if regresses else outputs


@dataclass(frozen=True, kw_only=True)
class OutOfFoldFitter(Fitter):
    """Fits each family by its recipe. A model that was fitted on the first split is an artifact.

    Attributes
    ----------
    keeps_models : bool
        Whether those models may be used without a refit.
    """

    data: TrainingSet
    recipes: Mapping[str, Recipe] = field(default_factory=dict)
    threads: int = 1
    keeps_models: bool = False

    @property
    def all_rows(self) -> tuple[int, Split]:
        """A split that trains on every row, with its number."""
        return -1, (np.arange(len(self.y)), np.arange(1))

    def refit(self, params: Mapping[str, Any]) -> Any:
        return self.fit_on(params, *self.all_rows)

    def fit_on(self, params: Mapping[str, Any], number: int, split: Split) -> Any:
        """Give a candidate fitted on a split's training rows."""
        model, (train, _) = self._configured(params), self._inputs(params, number, split)
        self._fit(model, Rows(*train, {}))
        return model

    def views(self, number: int, split: Split) -> Views:
        return self._prepared(number, split)[-1]

    def unpack(self, outcome: Outcome) -> Array:
        """Give the outputs of a fit's model for its held-out rows."""
        data = base64.b64decode((outcome.outputs or {})["predictions"])
        if (classes := self.data.metric.classes) is None:
            return np.frombuffer(data, "<f8")
        chances = np.frombuffer(data, "<f4").reshape(-1, len(classes)).astype(float)
        return chances / chances.sum(axis=1, keepdims=True)

    def _configured(self, params: Mapping[str, Any]) -> Any:
        own = clone({name: each for name, each in params.items() if name != FAMILY}, safe=False)
        model = clone(self.recipes[params[FAMILY]].model).set_params(**own)
        set_threads(last_step(model)[1], self.threads)
        return model

    def _candidate(self, request: FitRequest) -> Any:
        found = find_stages(request.params)
        return self._configured(request.params | ({found[0]: found[1].rounds[-1]} if found else {}))

    def _prepared(self, number: int, split: Split) -> tuple[Any, ...]:
        return self.cache.fetch((number, (), 0), lambda: self.data.prepare(split))

    def _inputs(
        self, params: Mapping[str, Any], number: int, split: Split
    ) -> tuple[StepInput, Any]:
        """Give what a family trains on, and what it sees of the held-out rows."""
        recipe, (train, test) = self.recipes[params[FAMILY]], split

        def show() -> tuple[Any, ...]:
            *encoded, views = self._prepared(number, split)
            rows: list[Features] = [self.data.rows(train, recipe.aggregated), self.data.rows(test)]
            return *(
                views.show(recipe.view, *pair) for pair in zip(rows, encoded, strict=True)
            ), None

        X, X_test, _ = self.cache.fetch((number, (("view", recipe.view),), 1), show)
        y, weights = self.data.targets(train, recipe)
        options: dict[str, Any] = {} if weights is None else {"sample_weight": weights}
        if recipe.view == "coded":
            options["categorical_feature"] = list(range(len(self.data.layout.codes)))
        return StepInput(X, y, options), X_test

    def _evaluate(self, model: Any, request: FitRequest) -> dict[str, Any]:
        recipe, held_out = self.recipes[request.params[FAMILY]], request.split[1]
        start, judge = time.perf_counter(), self.data.judge(held_out)
        train, X_test = self._inputs(request.params, request.number, request.split)
        if found := find_stages(request.params):
            booster = find_booster(last_step(model)[1])
            assert booster is not None
            scorers: list[Any] = [_Stages(judge, recipe.link)]
            setup = request.curves, lambda: scorers, loss_of, request.allowance, start
            monitor, train = CurveMonitor(found[1].rounds, *setup), fit_prefix(model, *train)
            y_test, _ = self.data.targets(held_out, recipe)
            booster.fit_stages(train, [apply_prefix(model, X_test)], y_test, monitor)
            if self.keeps_models:
                booster.keep_rounds(monitor.best_rounds)
            assert monitor.predictions is not None
            outputs, results = monitor.predictions.values, self._read_curve(model, monitor)
        else:
            self._fit(model, Rows(*train, {}))
            outputs = outputs_of(model, X_test)
            results = {"test": -judge.loss(judge.calibrate(outputs, recipe.link)(outputs))}
        dtype = "<f8" if outputs.ndim == 1 else "<f4"
        packed = base64.b64encode(np.ascontiguousarray(outputs, dtype).tobytes()).decode()
        return results | {"predictions": packed} | ({} if request.number else {"artifact": model})
