"""CatBoost. Its callback sees no predictions, so it stops by its own loss and is scored after."""

import inspect
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, softmax

from dfo_tune_sklearn.boosting.booster import Booster, Monitor, Values, both_classes
from dfo_tune_sklearn.pipelines import StepInput
from dfo_tune_sklearn.predictions import Predictions

_COLUMN_NAMES = ("cat_features", "text_features", "embedding_features")
# It is shown the test rows, and its stages are read from the final trees. Under these settings
# alone, it is known to learn nothing from those rows and to leave earlier trees as they are.
_SAFE_NAMES = {
    *("iterations", "n_estimators", "num_boost_round", "num_trees", "learning_rate", "eta"),
    *("loss_function", "objective", "boosting_type", "boost_from_average", "has_time", "nan_mode"),
    *("depth", "max_depth", "grow_policy", "max_leaves", "num_leaves", "score_function"),
    *("min_data_in_leaf", "min_child_samples", "l2_leaf_reg", "reg_lambda", "model_size_reg"),
    *("leaf_estimation_iterations", "leaf_estimation_method", "leaf_estimation_backtracking"),
    *("rsm", "colsample_bylevel", "border_count", "max_bin", "feature_border_type"),
    *("bootstrap_type", "subsample", "bagging_temperature", "mvs_reg", "sampling_frequency"),
    *("random_strength", "random_seed", "random_state", "ignored_features", "feature_weights"),
    *("class_names", "classes_count", "class_weights", "auto_class_weights", "scale_pos_weight"),
    *(*_COLUMN_NAMES, "one_hot_max_size", "max_ctr_complexity", "task_type", "thread_count"),
    *("verbose", "silent", "logging_level", "allow_writing_files", "train_dir", "used_ram_limit"),
}
_PLAIN_LOSSES = ("None", "Logloss", "MultiClass", "RMSE", "MAE", "Quantile")
_METRIC_PERIOD = 16  # It copies all the losses so far for the callback, after every round.
_SHORT_FIT = (
    200  # Below this, a classifier takes fewer Newton steps, and no categories are crossed.
)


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
        others = inspect.signature(type(self.model)).parameters.keys() - _SAFE_NAMES
        losses = [*values("loss_function"), *values("objective")]
        return (
            rated
            and all(str(loss).partition(":")[0] in _PLAIN_LOSSES for loss in losses)
            and all(value is None or value is False for name in others for value in values(name))
            and all(device in (None, "CPU") for device in values("task_type"))
        )

    def classes(self, y: Any) -> Any:
        return self.model.classes_ if self.classifies else None  # They need not be sorted.

    def break_point(self, fit_params: Mapping[str, Any]) -> int:
        given = {name.rpartition("__")[2] for name in (*self.settings, *fit_params)}
        crossed = "cat_features" in given and "max_ctr_complexity" not in given
        stepped = self.classifies and "leaf_estimation_iterations" not in given
        return _SHORT_FIT if crossed or stepped else 0

    def fit_stages(self, data: StepInput, watched: list[Any], y: Any, monitor: Monitor) -> None:
        from catboost import Pool

        model, stages = self.model, set(monitor.remaining)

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
        ends = [stage for stage in monitor.remaining if stage <= model.tree_count_]
        threads = self.settings.get("thread_count", -1)
        for start, end in zip([0, *ends], ends, strict=False):
            for i, pool in enumerate(pools):
                margins[i] = margins[i] + model.predict(pool, "RawFormulaVal", start, end, threads)
            monitor.record([Predictions(self._link(each)) for each in margins])

    def keep_rounds(self, rounds: int) -> None:
        self.model.shrink(rounds)

    def stops_early(self, fit_params: Mapping[str, Any]) -> bool:
        given = self.settings | dict(fit_params)
        kind = given.get("od_type", "Iter" if given.get("od_wait") else None)
        asked = kind == "Iter" or given.get("early_stopping_rounds") or given.get("od_pval")
        return bool(asked) and not given.get("eval_fraction")

    def validation_params(self, X: Any, y: Any, weights: Any) -> dict[str, Any]:
        return {"eval_set": [(X, y)]}

    def _link(self, margins: Any) -> Any:
        if not self.classifies:
            return np.asarray(margins)
        return both_classes(expit(margins)) if margins.ndim == 1 else softmax(margins, axis=1)
