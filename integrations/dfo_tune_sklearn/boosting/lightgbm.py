"""LightGBM, followed by a callback that adds each stage's trees to the predictions."""

import inspect
from collections.abc import Mapping
from typing import Any, ClassVar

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
_LINK_NAMES = ("objective_type", "app", "application", "loss", "sigmoid", "reg_sqrt")
_LOGISTIC_OBJECTIVES = (None, "binary", "multiclass")
_IDENTITY_OBJECTIVES = (None, "regression", "l1", "l2", "huber", "quantile")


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

        model, stages, done = self.model, set(monitor.stages), 0
        margins: list[Any] = [0.0] * len(watched)
        threads = {"num_threads": model.n_jobs} if (model.n_jobs or 0) > 0 else {}

        def after_round(state: Any) -> None:
            nonlocal done
            if state.iteration + 1 not in stages:
                return
            # A round that finds no split adds no tree, so there may be fewer than rounds.
            trees, predictions = state.model.current_iteration(), []
            for i, X in enumerate(watched):
                if trees > done:
                    margins[i] = margins[i] + state.model.predict(
                        X, done, trees - done, raw_score=True, **threads
                    )
                values = self._link(margins[i]) if self._plain else state.model.predict(X)
                predictions.append(self._predictions(values, margins[i]))
            done = trees
            if not monitor.goes_on(monitor.record(predictions)):
                raise EarlyStopException(state.iteration, [])

        model.fit(data.X, data.y, **data.params, callbacks=[after_round])

    def keep_rounds(self, rounds: int) -> None:
        private.keep_lightgbm_rounds(self.model, rounds)

    def stops_early(self, fit_params: Mapping[str, Any]) -> bool:
        asked = any(self.settings.get(name) for name in _PATIENCE_NAMES)
        return asked or has_stopping_callback(fit_params.get("callbacks"))

    def validation_params(self, X: Any, y: Any, weights: Any) -> dict[str, Any]:
        weighted = {} if weights is None else {"eval_sample_weight": [weights]}
        if "eval_X" in inspect.signature(self.model.fit).parameters:  # From LightGBM 4.7.
            return {"eval_X": X, "eval_y": y, **weighted}
        return {"eval_set": [(X, y)], **weighted}

    @property
    def _plain(self) -> bool:
        """Whether `_link` is right. If not, each stage must be predicted from its first tree."""
        unchanged = not any(name in self.settings for name in _LINK_NAMES)
        usual = _LOGISTIC_OBJECTIVES if self.classifies else _IDENTITY_OBJECTIVES
        return unchanged and self.settings["objective"] in usual

    def _link(self, margins: Any) -> Any:
        if not self.classifies:
            return margins
        return expit(margins) if margins.ndim == 1 else softmax(margins, axis=1)

    def _predictions(self, values: Any, margins: Any) -> Predictions:
        if not self.classifies:
            return Predictions(values)
        offered = hasattr(self.model, "decision_function")
        return Predictions(both_classes(values), margins if offered else None)
