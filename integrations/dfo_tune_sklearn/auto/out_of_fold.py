"""Fits that keep their predictions for the held-out rows, from which an ensemble is chosen."""

import base64
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import clone

from dfo_tune.methods.base import Outcome
from dfo_tune.types import Array, Indices
from dfo_tune_sklearn.auto.ensemble import outputs_of
from dfo_tune_sklearn.auto.families import set_threads
from dfo_tune_sklearn.auto.planning import FAMILY, Recipe
from dfo_tune_sklearn.auto.training_set import TrainingSet
from dfo_tune_sklearn.auto.views import Views
from dfo_tune_sklearn.boosting.curves import CurveMonitor, StageScorer
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.fits import COMPARED, FitRequest, Fitter, Rows
from dfo_tune_sklearn.pipelines import last_step
from dfo_tune_sklearn.predictions import Predictions, Scores
from dfo_tune_sklearn.splits import Split

_ROUNDING = 1e-5  # Of the largest output. XGBoost sums its trees in single precision.


@dataclass(frozen=True, kw_only=True)
class OutOfFoldFitter(Fitter):
    """Fits each family by its recipe. A model that was fitted on the first split is an artifact.

    Attributes
    ----------
    keeps_models : bool
        Whether those models may be used without a refit.
    """

    data: TrainingSet
    splits: list[Split]
    recipes: Mapping[str, Recipe] = field(default_factory=dict)
    threads: int = 1
    keeps_models: bool = False

    def refit(self, params: Mapping[str, Any], split: int | None = None) -> Any:
        """Give a candidate fitted on all the rows, or on the training rows of a split."""
        self._fit(model := self._configured(params), self._inputs(params, split)[0])
        return model

    def views(self, split: int | None = None) -> Views:
        return self._prepared(split)[-1]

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

    def _share_prefix(self, model: Any, request: FitRequest) -> None:
        """Do not, since the cache could not tell the pipelines of two families apart."""

    def _rows_of(self, split: int | None) -> tuple[Indices, ...]:
        return (np.arange(len(self.y)),) if split is None else self.splits[split]

    def _prepared(self, split: int | None) -> tuple[Any, ...]:
        return self.cache.fetch((split, (), 0), lambda: self.data.prepare(*self._rows_of(split)))

    def _inputs(self, params: Mapping[str, Any], split: int | None) -> tuple[Rows, list[Any]]:
        """Give what a family trains on, and what it sees of any held-out rows."""
        recipe, (train, *held_out) = self.recipes[params[FAMILY]], self._rows_of(split)

        def show() -> tuple[Any, ...]:
            *encoded, views = self._prepared(split)
            rows = [self.data.rows(train, recipe.aggregated), *map(self.data.rows, held_out)]
            pairs = zip(rows, encoded, strict=True)
            return *(views.show(recipe.view, *pair) for pair in pairs), None

        X, *shown, _ = self.cache.fetch((split, (("view", recipe.view),), 1), show)
        y, weights = self.data.targets(train, recipe)
        options: dict[str, Any] = {} if weights is None else {"sample_weight": weights}
        if recipe.view == "coded":
            options["categorical_feature"] = list(range(len(self.data.layout.codes)))
        return Rows(X, y, options, {}), shown

    def _sides(self, model: Any, request: FitRequest) -> tuple[Rows, Rows]:
        recipe, held_out = self.recipes[request.params[FAMILY]], request.split[1]
        train, (X,) = self._inputs(request.params, request.number)
        scoring = {"judge": self.data.judge(held_out), "link": recipe.link}
        return train, Rows(X, self.data.targets(held_out, recipe)[0], {}, scoring)

    def _evaluate(self, request: FitRequest) -> dict[str, Any]:
        results = super()._evaluate(request)
        outputs, model = results.pop("predictions"), results.pop("artifact")
        dtype = "<f8" if outputs.ndim == 1 else "<f4"
        packed = base64.b64encode(np.ascontiguousarray(outputs, dtype).tobytes()).decode()
        return results | {"predictions": packed} | ({} if request.number else {"artifact": model})

    def _score(self, model: Any, rows: Rows) -> dict[str, Any]:
        (judge, link), outputs = rows.score_params.values(), outputs_of(model, rows.X)
        score = -judge.loss(judge.calibrate(outputs, link)(outputs))
        return {"test": score, "predictions": outputs, "artifact": model}

    def _stage_scorer(self, scored: list[Rows], classes: Callable[[], Any]) -> StageScorer:
        judge, link = scored[0].score_params.values()

        def score(predictions: list[Predictions]) -> tuple[list[Scores], float]:
            if (values := predictions[0].values).ndim == 1:  # Probabilities are near enough.
                values = judge.calibrate(values, link)(values)
            return [-judge.loss(values)], judge.proper_loss(values)

        return score

    def _agrees(self, model: Any, test: Rows, staged: Predictions, scores: Scores) -> bool:
        own = outputs_of(model, test.X[COMPARED])
        return np.allclose(staged.values[COMPARED], own, 0, _ROUNDING * np.abs(own).max())

    def _read_curve(self, model: Any, monitor: CurveMonitor) -> dict[str, Any]:
        if self.keeps_models and (booster := find_booster(last_step(model)[1])):
            booster.keep_rounds(monitor.best_rounds)
        assert monitor.predictions is not None
        kept = {"predictions": monitor.predictions.values, "artifact": model}
        return super()._read_curve(model, monitor) | kept
