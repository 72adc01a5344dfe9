"""CatBoost. Its callback sees no predictions, so it stops by its own loss and is scored after."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, softmax

from dfo_tune_sklearn.boosting.booster import Booster, Monitor, Values, both_classes
from dfo_tune_sklearn.pipelines import StepInput
from dfo_tune_sklearn.predictions import Predictions

_STOPPING_NAMES = ("early_stopping_rounds", "od_wait", "od_type", "od_pval")
_UNSTAGED_NAMES = (  # They rescale earlier trees, or change what the callback is told.
    *("model_shrink_rate", "langevin", "posterior_sampling", "monotone_constraints"),
    *("use_best_model", "eval_metric", "metric_period"),
)
_COLUMN_NAMES = ("cat_features", "text_features", "embedding_features")
_PLAIN_LOSSES = (None, "Logloss", "MultiClass", "RMSE", "MAE")
_METRIC_PERIOD = 16  # It copies all the losses so far for the callback, after every round.
_SHORT_FIT = 200  # Below these rounds, it may take fewer Newton steps in each leaf by default.


class CatBoost(Booster):
    round_names = ("iterations", "n_estimators", "num_boost_round", "num_trees")
    default_rounds = 1000
    defaults: ClassVar = {  # It derives the rate and the Newton steps, so these are typical ones.
        "learning_rate": 0.06,
        "leaf_estimation_iterations": 1,
        "depth": 6,
        "l2_leaf_reg": 3.0,
        "random_strength": 1.0,
        "rsm": 1.0,
        "border_count": 254,
    }

    def can_stage(self, values: Values) -> bool:
        # Without a rate of the user's, it derives one from the number of rounds.
        rated = None not in values("learning_rate") or None not in values("eta")
        return (
            rated
            and all(
                each in _PLAIN_LOSSES for each in [*values("loss_function"), *values("objective")]
            )
            and not any(
                value for name in (*_STOPPING_NAMES, *_UNSTAGED_NAMES) for value in values(name)
            )
            and all(device in (None, "CPU") for device in values("task_type"))
        )

    def break_point(self, values: Values) -> int:
        return _SHORT_FIT if None in values("leaf_estimation_iterations") else 0

    def fit_stages(self, data: StepInput, watched: list[Any], y: Any, monitor: Monitor) -> None:
        from catboost import Pool

        model, stages = self.model, set(monitor.stages)

        class AfterRound:
            def after_iteration(self, info: Any) -> bool:
                if info.iteration not in stages:
                    return True
                return monitor.goes_on([next(iter(info.metrics["validation"].values()))[-1]])

        columns = {name: data.params.get(name, self.settings.get(name)) for name in _COLUMN_NAMES}
        pools = [Pool(X, **columns) for X in watched]
        model.set_params(allow_writing_files=False)
        watching = {"eval_set": (watched[0], y), "use_best_model": False}
        watching |= {"metric_period": _METRIC_PERIOD, "verbose": False}
        model.fit(data.X, data.y, **(data.params | watching), callbacks=[AfterRound()])

        margins: list[Any] = [0.0] * len(watched)
        ends = [stage for stage in monitor.stages if stage <= model.tree_count_]
        threads = self.settings.get("thread_count", -1)
        for start, end in zip([0, *ends], ends, strict=False):
            for i, pool in enumerate(pools):
                margins[i] = margins[i] + model.predict(pool, "RawFormulaVal", start, end, threads)
            monitor.record([Predictions(self._link(each)) for each in margins])

    def keep_rounds(self, rounds: int) -> None:
        self.model.shrink(rounds)

    def stops_early(self, fit_params: Mapping[str, Any]) -> bool:
        return any((self.settings | dict(fit_params)).get(name) for name in _STOPPING_NAMES)

    def validation_params(self, X: Any, y: Any, weights: Any) -> dict[str, Any]:
        return {"eval_set": [(X, y)]}

    def _link(self, margins: Any) -> Any:
        if not self.classifies:
            return np.asarray(margins)
        return both_classes(expit(margins)) if margins.ndim == 1 else softmax(margins, axis=1)
