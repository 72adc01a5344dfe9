"""Built-in spaces under a user's own settings."""

import re

import numpy as np
import pytest
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from sklearn import clone
from sklearn.datasets import make_regression
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Lasso, LogisticRegression, Ridge, SGDRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from xgboost import XGBRegressor

from dfo_tune import DFOSearchCV
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_sklearn.spaces import built_in
from dfo_tune_sklearn.spaces.built_in import Rounds, built_in_space

X, y = make_regression(200, 6, noise=1, random_state=0)


def lightgbm(**settings):
    return LGBMRegressor(verbose=-1, n_jobs=1, **settings)


def catboost(**settings):
    return CatBoostRegressor(silent=True, thread_count=1, allow_writing_files=False, **settings)


MODELS = {
    "goss": lightgbm(boosting_type="goss"),
    "goss as a strategy": lightgbm(data_sample_strategy="goss"),
    "forest": lightgbm(boosting="rf", bagging_freq=1, bagging_fraction=0.5),
    "aliases": lightgbm(min_data_in_leaf=3, lambda_l2=1, feature_fraction=0.9, num_iterations=4),
    "more aliases": lightgbm(min_samples_leaf=3, sub_row=0.9, bagging_freq=0, extra_tree=True),
    "stumps": lightgbm(max_depth=1),
    "gblinear": XGBRegressor(booster="gblinear", n_jobs=1),
    "exact": XGBRegressor(tree_method="exact", eta=0.1, n_jobs=1),
    "exact leaves": catboost(loss_function="MAE", max_depth=3, bootstrap_type="Bayesian"),
    "lbfgs": MLPRegressor(solver="lbfgs", max_iter=3, random_state=0),
    "no l1 ratio": SGDRegressor(l1_ratio=None, random_state=0),
    "own power": KNeighborsRegressor(metric_params={"p": 3}),
    "inner search": make_pipeline(GridSearchCV(SGDRegressor(random_state=0), {"alpha": [1]}, cv=2)),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", MODELS)
def test_each_range_fits_at_its_ends_and_changes_the_model(name):
    ranges = built_in_space(MODELS[name], len(X))
    space = ParameterSpace({k: [3, 6] if isinstance(v, Rounds) else v for k, v in ranges.items()})

    def predictions(column, position):
        params = space.decode(np.where(np.arange(space.n) == column, position, 0.4))
        return clone(MODELS[name]).set_params(**params).fit(X, y).predict(X + 0.1)

    for parameter, (column, _) in space.columns().items():
        assert not np.array_equal(predictions(column, 0), predictions(column, 1)), parameter


def test_the_users_validation_rows_keep_their_early_stopping():
    model = HistGradientBoostingRegressor()
    assert "early_stopping" in built_in_space(model, 100)
    assert "early_stopping" not in built_in_space(model, 100, ["X_val", "y_val"])


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_model_with_nothing_left_to_search_is_scored_with_a_warning():
    with pytest.warns(UserWarning, match="only scored as it is"):
        search = DFOSearchCV(LogisticRegression(penalty=None)).fit(X[:, :1], y > 0)
    assert (search.best_params_, search.n_fits_) == ({}, 5)


def test_a_frozen_estimator_is_not_tuned():
    frozen = FrozenEstimator(Lasso().fit(X, y))
    with pytest.raises(ValueError, match=r"no built-in space.*nothing to tune"):
        DFOSearchCV(frozen).fit(X, y)
    with pytest.raises(ValueError, match="belongs to a FrozenEstimator"):
        DFOSearchCV(frozen, {"estimator__alpha": [1]}).fit(X, y)
    assert list(built_in_space(make_pipeline(frozen, Ridge()), 100)) == ["ridge__alpha"]


@pytest.mark.filterwarnings("ignore:Parameter p is found", "ignore:The search no longer")
def test_a_checkpoint_of_the_first_release_resumes_in_the_ranges_that_it_began_with(tmp_path):
    search = DFOSearchCV(MODELS["own power"], n_iter=2, cv=2, checkpoint=tmp_path / "run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(built_in, "applicable", lambda family, ranges, settings: ranges)
        first = search.fit(X, y).cv_results_["params"]
    text = re.sub(r', "crc": \d+|, "boosting rounds": \[\]', "", search.checkpoint.read_text())
    search.checkpoint.write_text(text)
    assert "p" in first[0]
    assert search.fit(X, y).cv_results_["params"] == first
