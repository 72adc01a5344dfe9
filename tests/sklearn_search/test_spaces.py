import numpy as np
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import is_classifier
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils import all_estimators
from xgboost import XGBClassifier, XGBRegressor

from dfo_tune import DFOSearchCV, Float
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune_sklearn.resources import Resource
from dfo_tune_sklearn.spaces.built_in import _SPACES
from dfo_tune_sklearn.spaces.priors import learned_priors, make_prior, read_settings
from dfo_tune_sklearn.spaces.ranges import choose_ranges

X, y = (part[::3] for part in load_iris(return_X_y=True))
BOOSTERS = {
    kind.__name__: kind for kind in (LGBMClassifier, LGBMRegressor, XGBClassifier, XGBRegressor)
}
ESTIMATORS = dict(all_estimators()) | BOOSTERS


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in _SPACES if name in ESTIMATORS])
def test_a_built_in_space_fits_and_starts_at_the_estimators_own_settings(name):
    estimator = BOOSTERS[name](n_jobs=1) if name in BOOSTERS else ESTIMATORS[name]()
    cv = 2 if is_classifier(estimator) else KFold(2, shuffle=True, random_state=0)
    search = DFOSearchCV(estimator, max_fits=6, cv=cv, error_score="raise", random_state=0)
    first, *others = search.fit(X, y).cv_results_["params"]
    chosen = {"n_estimators", "max_iter"} if "Grad" in name or name in BOOSTERS else set()
    assert {
        k: v for k, v in first.items() if k not in chosen
    }.items() <= estimator.get_params().items()
    assert others


@pytest.mark.parametrize("name", [name for name in learned_priors() if name in ESTIMATORS])
def test_a_learned_prior_suits_its_space_at_any_size(name):
    estimator = ESTIMATORS[name]()
    for n_rows in (40, 10**6, 3000):
        ranges = choose_ranges(estimator, None, n_rows, Resource(), {}, staged=False)
        space = ParameterSpace(ranges.searched)
        prior = make_prior(estimator, space, n_rows, learned=True)
        features = space.features(np.array(prior.portfolio))[0]
        assert np.isfinite([prior.trend(features), prior.log_cost(features)]).all()
    head = read_settings(learned_priors()[name]["portfolio"][0])
    assert head.items() <= space.decode(prior.portfolio[0]).items()


def test_the_portfolio_follows_the_untuned_model_in_its_order():
    search = DFOSearchCV(make_pipeline(SVC()), max_fits=30, random_state=0).fit(X, y)
    portfolio = learned_priors()["SVC"]["portfolio"]
    tried = [params["svc__C"] for params in search.cv_results_["params"]]
    assert tried[: len(portfolio) + 1] == [1.0, *(settings["C"] for settings in portfolio)]


def test_spaces_are_found_inside_pipelines_and_wrappers():
    model = make_pipeline(StandardScaler(), OneVsRestClassifier(LogisticRegression()))
    assert list(DFOSearchCV(model, n_iter=1).fit(X, y).best_params_) == [
        "onevsrestclassifier__estimator__C"
    ]


def test_own_settings_outside_the_space_give_way_to_the_nearest():
    search = DFOSearchCV(
        SVC(C=500, gamma=0.3), {"C": Float(1, 10), "gamma": Float(0.1, 1)}, n_iter=2
    )
    assert search.fit(X, y).cv_results_["params"][0] == {"C": 10, "gamma": 0.3}


def test_lightgbm_takes_extra_parameters_but_not_slips():
    model = LGBMClassifier(n_estimators=3, n_jobs=1, verbose=-1)
    assert "max_bin" in DFOSearchCV(model, {"max_bin": [15, 31]}).fit(X, y).best_params_
    with pytest.raises(ValueError, match="Did you mean 'learning_rate'"):
        DFOSearchCV(model, {"lerning_rate": [0.1]}).fit(X, y)
