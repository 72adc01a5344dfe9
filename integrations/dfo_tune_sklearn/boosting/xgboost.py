"""XGBoost, followed by a callback. It keeps a matrix's predictions, and adds only new trees."""

from collections.abc import Mapping
from typing import Any, ClassVar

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

_PROBABLE = (None, "binary:logistic", "multi:softprob")  # Objectives that predict probabilities.


class XGBoost(Booster):
    defaults: ClassVar = {
        "learning_rate": 0.3,
        "max_depth": 6,
        **dict.fromkeys(["min_child_weight", "reg_lambda", "subsample"], 1.0),
        **dict.fromkeys(["colsample_bytree", "colsample_bynode"], 1.0),
    }

    def can_stage(self, values: Values) -> bool:
        objectives = values("objective")
        return (
            all(kind in (None, "gbtree") for kind in values("booster"))
            and not any([*values("early_stopping_rounds"), *values("callbacks")])
            and not any(map(callable, objectives))
            and (not self.classifies or all(objective in _PROBABLE for objective in objectives))
        )

    def fit_stages(self, data: StepInput, watched: list[Any], y: Any, monitor: Monitor) -> None:
        import xgboost

        model, stages = self.model, set(monitor.remaining)
        shape = both_classes if self.classifies else lambda values: values
        reading = {name: self.settings[name] for name in ("missing", "enable_categorical")}
        reading |= {"feature_types": model.feature_types, "nthread": model.n_jobs}
        matrices = [xgboost.DMatrix(X, **reading) for X in watched]

        class AfterRound(xgboost.callback.TrainingCallback):
            def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
                if epoch + 1 not in stages:
                    return False
                predictions = [Predictions(shape(model.predict(each))) for each in matrices]
                return not monitor.goes_on(monitor.record(predictions))

        model.callbacks = [AfterRound()]
        try:
            model.fit(data.X, data.y, **data.params)
        finally:
            model.callbacks = None

    def keep_rounds(self, rounds: int) -> None:
        private.keep_xgboost_rounds(self.model, rounds)

    def stops_early(self, fit_params: Mapping[str, Any]) -> bool:
        asked = self.settings["early_stopping_rounds"]
        return bool(asked) or has_stopping_callback(self.settings["callbacks"])

    def validation_params(self, X: Any, y: Any, weights: Any) -> dict[str, Any]:
        weighted = {} if weights is None else {"sample_weight_eval_set": [weights]}
        return {"eval_set": [(X, y)], "verbose": False, **weighted}
