"""Searches under MLflow's autologging, with a store in a local folder."""

import pytest
from lightgbm import LGBMClassifier
from sklearn import model_selection
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from xgboost import XGBClassifier

from dfo_tune import DFOClassifier, DFOSearchCV

X, y = make_classification(60, 5, random_state=0)
LINEAR = LogisticRegression(), {"C": [0.01, 1]}
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.fixture
def mlflow(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
    mlflow = pytest.importorskip("mlflow")
    mlflow.set_tracking_uri(tmp_path.as_uri())
    mlflow.set_experiment("searches")
    flavors = mlflow.sklearn, mlflow.lightgbm, mlflow.xgboost
    for flavor in flavors:
        flavor.autolog(log_models=False, silent=True)
    yield mlflow
    for flavor in flavors:
        flavor.autolog(disable=True)


@pytest.mark.parametrize(
    ("model", "ranges"),
    [
        LINEAR,
        (LGBMClassifier(n_jobs=1, verbose=-1), {"n_estimators": [2, 4]}),
        (XGBClassifier(n_jobs=1), {"n_estimators": [2, 4]}),
    ],
)
def test_a_search_is_one_run_with_its_best_score_and_parameters(mlflow, model, ranges):
    search = DFOSearchCV(model, ranges, cv=2).fit(X, y)
    (run,) = mlflow.search_runs(output_format="list")
    assert (run.info.status, mlflow.active_run()) == ("FINISHED", None)
    assert run.data.metrics == {"best_cv_score": search.best_score_}
    ((name, value),) = search.best_params_.items()
    assert (run.data.params[f"best_{name}"], run.data.params["cv"]) == (str(value), "2")
    LogisticRegression().fit(X, y)
    assert len(mlflow.search_runs()) == 2


def test_a_table_model_is_one_run_too(mlflow):
    model = DFOClassifier(None, models=["linear", "lightgbm"], cv=2, max_fits=4).fit(X, y)
    (run,) = mlflow.search_runs(output_format="list")
    assert run.data.metrics == {"best_cv_score": model.best_score_}
    assert {f"best_{name}" for name in model.best_params_} <= run.data.params.keys()


def test_the_users_own_run_takes_it_and_a_refusal_loses_no_fit(mlflow):
    with mlflow.start_run():
        DFOSearchCV(*LINEAR, cv=2).fit(X, y)
        with pytest.warns(UserWarning, match="MLflow could not log"):
            assert DFOSearchCV(*LINEAR, cv=3).fit(X, y).n_splits_ == 3
    assert mlflow.search_runs()["params.cv"].tolist() == ["2"]


def test_a_search_inside_another_fit_makes_no_run_of_its_own(mlflow):
    model_selection.cross_val_score(DFOSearchCV(*LINEAR, cv=2), X, y, cv=2)
    assert mlflow.search_runs().empty
    make_pipeline(DFOSearchCV(*LINEAR, cv=2)).fit(X, y)
    assert mlflow.search_runs()["tags.estimator_name"].tolist() == ["Pipeline"]
