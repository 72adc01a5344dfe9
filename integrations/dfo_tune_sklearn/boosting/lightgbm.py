"""LightGBM, followed by a callback that adds each stage's trees to the predictions."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, softmax

from dfo_tune_sklearn import private
from dfo_tune_sklearn.boosting.booster import (
    Booster,
    Monitor,
    Values,
    both_classes,
    has_stopping_callback,
)
from dfo_tune_sklearn.pipelines import StepInput
from dfo_tune_sklearn.predictions import Predictions

_KIND_NAMES = ("boosting_type", "boosting", "boost")
_PATIENCE_NAMES = (
    *("early_stopping_round", "early_stopping_rounds", "early_stopping", "n_iter_no_change"),
)
_ROUND_ALIASES = (  # Each overrides `n_estimators`.
    *("num_iterations", "num_iteration", "n_iter", "num_tree", "num_trees", "num_round"),
    *("num_rounds", "nrounds", "num_boost_round", "max_iter"),
)


class LightGBM(Booster):
    defaults: ClassVar = {"extra_trees": False}

    def can_stage(self, values: Values) -> bool:
        kinds = [kind for name in _KIND_NAMES for kind in values(name)]
        overrides = [value for name in _ROUND_ALIASES + _PATIENCE_NAMES for value in values(name)]
        return (
            all(kind in (None, "gbdt", "gbrt", "goss") for kind in kinds)
            and not any(overrides)
            and not any(map(callable, values("objective")))
        )

    def fit_stages(self, data: StepInput, watched: list[Any], y: Any, monitor: Monitor) -> None:
        from lightgbm.callback import EarlyStopException

        model, stages, done, usual = self.model, set(monitor.remaining), 0, True
        margins: list[Any] = [0.0] * len(watched)
        threads = {"num_threads": model.n_jobs} if (model.n_jobs or 0) > 0 else {}

        def after_round(state: Any) -> None:
            nonlocal done, usual, watched
            if state.iteration + 1 not in stages:
                return
            watched = [private.lightgbm_matrix(state.model, X) for X in watched]
            # A round that finds no split adds no tree, so there may be fewer than rounds.
            trees, predictions = state.model.current_iteration(), []
            for i, X in enumerate(watched):
                if trees > done:
                    margins[i] = margins[i] + state.model.predict(
                        X, done, trees - done, raw_score=True, **threads
                    )
                values = self._link(margins[i])
                if not (done and usual):  # Under another link, every stage starts from tree 0.
                    linked, values = values, state.model.predict(X, **threads)
                    usual = usual and np.allclose(linked, values, rtol=1e-12, atol=0)
                predictions.append(self._predictions(values, margins[i]))
            done = trees
            if not monitor.goes_on(monitor.record(predictions)):
                raise EarlyStopException(state.iteration, [])

        model.fit(data.X, data.y, **data.params, callbacks=[after_round])

    def keep_rounds(self, rounds: int) -> None:
        private.keep_lightgbm_rounds(self.model, rounds)

    def stops_early(self, fit_params: Mapping[str, Any]) -> bool:
        given = (self.settings[name] for name in _PATIENCE_NAMES if name in self.settings)
        return (next(given, 0) or 0) > 0 or has_stopping_callback(fit_params.get("callbacks"))

    def validation_params(self, X: Any, y: Any, weights: Any) -> dict[str, Any]:
        weighted = {} if weights is None else {"eval_sample_weight": [weights]}
        return {"eval_X": X, "eval_y": y, **weighted}

    def _link(self, margins: Any) -> Any:
        if not self.classifies:
            return margins
        return expit(margins) if margins.ndim == 1 else softmax(margins, axis=1)

    def _predictions(self, values: Any, margins: Any) -> Predictions:
        if not self.classifies:
            return Predictions(values)
        return Predictions(both_classes(values), margins)
