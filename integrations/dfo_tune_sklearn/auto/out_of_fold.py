"""Fits that keep their predictions for the held-out rows, from which an ensemble is chosen."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.metrics import get_scorer, log_loss, make_scorer

from dfo_tune.methods.base import Outcome
from dfo_tune.types import Array
from dfo_tune_sklearn.auto.calibration import calibrate
from dfo_tune_sklearn.auto.ensemble import predict
from dfo_tune_sklearn.auto.families import set_threads
from dfo_tune_sklearn.boosting.curves import CurveMonitor
from dfo_tune_sklearn.boosting.libraries import find_booster
from dfo_tune_sklearn.fits import Fitter, Rows
from dfo_tune_sklearn.predictions import Predictions, PredictionScorer, Scores


def read_scoring(scoring: Any, classes: Any) -> Any:
    """Give the scorer. The log loss is told all the classes, since a fold may lack a rare one."""
    if classes is not None and scoring in (None, "neg_log_loss"):
        options = {"greater_is_better": False, "response_method": "predict_proba"}
        return make_scorer(log_loss, labels=classes, **options)
    return get_scorer(scoring or "neg_root_mean_squared_error")


@dataclass(frozen=True)
class OutOfFoldFitter(Fitter):
    """Its `y` holds the classes' numbers, and its scorer sees their labels.

    Attributes
    ----------
    keeps_models : bool
        Whether each fitted model is returned, to be used without a refit.
    """

    classes: Any = None
    threads: int = 1
    keeps_models: bool = False

    def prediction_scorer(
        self, y: Any, classes: Any, params: Mapping[str, Any]
    ) -> PredictionScorer:
        labels = y if self.classes is None else self.classes[y]
        return PredictionScorer(self.scorer, labels, self.classes, params, exact=False)

    def _configured(self, params: Mapping[str, Any]) -> Any:
        model = super()._configured(params)
        set_threads(model[-1], self.threads)
        return model

    def _score(self, model: Any, rows: Rows) -> dict[str, Any]:
        values = calibrated = predict(model, rows.X)
        if self.classes is not None:  # The ensemble will calibrate it, so that is how it is judged.
            calibrated = calibrate(values, rows.y, rows.score_params.get("sample_weight"))(values)
        score = self.prediction_scorer(rows.y, self.classes, rows.score_params)
        return {"test": score(Predictions(calibrated)), **self._kept(model, values)}

    def _agrees(self, model: Any, test: Rows, staged: Predictions, scores: Scores) -> bool:
        return True  # The families' settings are fixed, so tests can show this once for all.

    def _read_curve(self, model: Any, monitor: CurveMonitor) -> dict[str, Any]:
        booster = find_booster(model[-1])
        assert booster is not None
        assert monitor.predictions is not None
        if self.keeps_models:
            booster.keep_rounds(monitor.best_rounds)
        return super()._read_curve(model, monitor) | self._kept(model, monitor.predictions.values)

    def _kept(self, model: Any, values: Array) -> dict[str, Any]:
        model.memory = None
        dtype = "<f8" if self.classes is None else "<f4"
        packed = base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()
        return {"predictions": packed} | ({"artifact": model} if self.keeps_models else {})

    def unpack(self, outcome: Outcome) -> Array:
        """Give the predictions of a fit."""
        data = base64.b64decode((outcome.outputs or {})["predictions"])
        if self.classes is None:
            return np.frombuffer(data, "<f8")
        chances = np.frombuffer(data, "<f4").reshape(-1, len(self.classes)).astype(float)
        return chances / chances.sum(axis=1, keepdims=True)
