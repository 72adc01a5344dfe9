"""DFOSearchCV beside scikit-learn's own searches."""

import inspect
import os
import pickle

import joblib
import numpy as np
import pytest
import sklearn
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    ShuffleSplit,
    cross_validate,
)
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator
from threadpoolctl import threadpool_info

from dfo_tune import DFOSearchCV, Float

FRAME, y = load_iris(return_X_y=True, as_frame=True)
X, y = FRAME.to_numpy(), y.to_numpy()
GRID = {"C": [0.01, 0.3, 10.0]}
WEIGHTS, GROUPS = np.random.default_rng(0).random(150), np.arange(150) % 7


def assert_same_as_grid_search(estimator, grid, data, options=None, **params):
    """A budget that covers a grid must give GridSearchCV's table, in some order of rows."""
    ours = DFOSearchCV(estimator, grid, **options or {}).fit(*data, **params)
    theirs = GridSearchCV(estimator, grid, **options or {}).fit(*data, **params)
    rows = [ours.cv_results_["params"].index(p) for p in theirs.cv_results_["params"]]
    assert set(ours.cv_results_) == {*theirs.cv_results_, "n_splits_scored"}
    for key, column in theirs.cv_results_.items():
        if "_test_" in key or "_train_" in key:
            np.testing.assert_allclose(ours.cv_results_[key][rows], column, atol=1e-12, err_msg=key)
    assert {name for name in vars(theirs) if name[0] != "_"} - {"param_grid"} <= set(vars(ours))
    return ours, theirs


def test_it_takes_every_argument_of_randomized_search():
    ours, theirs = (
        inspect.signature(kind).parameters for kind in (DFOSearchCV, RandomizedSearchCV)
    )
    assert set(theirs) < set(ours)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "grid"),
    [(Ridge(), {"alpha": [0.1, 1.0]}), (LogisticRegression(), {"C": [0.1, 1.0]})],
)
@pytest.mark.parametrize("error_score", [np.nan, "raise"])
def test_it_passes_the_estimator_checks_that_grid_search_passes(estimator, grid, error_score):
    def failures(kind):
        checks = check_estimator(kind(estimator, grid, cv=2, error_score=error_score), on_fail=None)
        return {c["check_name"]: c["exception"] for c in checks if c["status"] == "failed"}

    allowed = failures(GridSearchCV)
    assert {
        name: error for name, error in failures(DFOSearchCV).items() if name not in allowed
    } == {}


@pytest.mark.parametrize(
    ("estimator", "grid", "data"),
    [
        (SVC(), GRID, (FRAME, y)),
        (SVC(), GRID, (sparse.csr_array(X), y)),
        (SVC(), GRID, (X.tolist(), y.tolist())),
        (SVC(kernel="precomputed"), GRID, (X @ X.T, y)),
        (KMeans(random_state=0), {"n_clusters": [2, 3]}, (X,)),
        (
            make_pipeline(CountVectorizer(), MultinomialNB()),
            {"multinomialnb__alpha": [0.1, 10]},
            (["good fine", "bad poor", "good", "poor fine"] * 5, [1, 0, 1, 0] * 5),
        ),
    ],
    ids=["frame", "sparse", "lists", "kernel", "no y", "text"],
)
def test_every_kind_of_data_works(estimator, grid, data):
    ours, theirs = assert_same_as_grid_search(estimator, grid, data, {"return_train_score": True})
    assert ours.score(*data) == theirs.score(*data)


@pytest.mark.parametrize("refit", ["f1", False, lambda results: results["mean_test_f1"].argmin()])
@pytest.mark.parametrize(
    "scoring",
    [
        {"accuracy": "accuracy", "f1": "f1_macro"},
        lambda model, X, y: {"accuracy": model.score(X, y), "f1": -model.C},
    ],
)
def test_several_scorers_are_all_reported(scoring, refit):
    ours, theirs = assert_same_as_grid_search(
        SVC(), GRID, (X, y), {"scoring": scoring, "refit": refit}
    )
    assert getattr(ours, "best_params_", None) == getattr(theirs, "best_params_", None)


def test_the_scorer_that_refit_names_is_optimized():
    scoring = {"up": lambda model, X, y: model.C, "down": lambda model, X, y: -model.C}
    search = DFOSearchCV(SVC(C=5), {"C": Float(1, 9)}, scoring=scoring, random_state=0)
    assert search.set_params(refit="up").fit(X, y).best_params_["C"] > 8.9
    assert search.set_params(refit="down").fit(X, y).best_params_["C"] < 1.1


def test_a_callable_refit_chooses_among_complete_candidates():
    search = DFOSearchCV(SVC(), refit=lambda results: len(results["params"]) - 1, random_state=0)
    counts = search.fit(X, y).cv_results_["n_splits_scored"]
    assert search.best_index_ == np.flatnonzero(counts == 5)[-1]


def test_groups_and_weights_reach_their_places():
    assert_same_as_grid_search(
        SVC(), GRID, (X, y), {"cv": GroupKFold(3)}, groups=GROUPS, sample_weight=WEIGHTS
    )


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_metadata_is_routed(n_jobs):
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(SVC().set_fit_request(sample_weight="fitting"))
        scorer = make_scorer(accuracy_score).set_score_request(sample_weight="scoring")
        options = {"cv": GroupKFold(3), "scoring": scorer, "n_jobs": n_jobs}
        metadata = {"groups": GROUPS, "fitting": WEIGHTS, "scoring": 1 - WEIGHTS}
        assert_same_as_grid_search(model, {"svc__C": [0.1, 1]}, (X, y), options, **metadata)


def test_a_single_validation_split_works():
    assert_same_as_grid_search(SVC(), GRID, (X, y), {"cv": ShuffleSplit(1, random_state=0)})


@pytest.mark.parametrize(
    "make_cv", [lambda: KFold(shuffle=True), lambda: KFold(shuffle=True).split(X)]
)
def test_the_data_are_split_once(make_cv):
    seen = set()
    DFOSearchCV(SVC(), cv=make_cv(), scoring=lambda m, X, y: seen.add(X.tobytes()) or 0).fit(X, y)
    assert len(seen) == 5


def test_methods_are_delegated_as_far_as_the_estimator_has_them():
    search = DFOSearchCV(PCA(), {"n_components": [1, 2]}).fit(FRAME)
    assert search.inverse_transform(search.transform(FRAME)).shape == X.shape
    assert list(search.feature_names_in_) == list(FRAME)
    assert not hasattr(search, "predict")


def test_each_fit_starts_fresh_also_nested_and_after_pickling():
    search = DFOSearchCV(SVC(), n_iter=3, random_state=0)
    first = search.fit(FRAME, y).cv_results_["params"]
    assert pickle.loads(pickle.dumps(search)).fit(X, y).cv_results_["params"] == first
    assert not hasattr(search.fit(X, y), "feature_names_in_")
    assert cross_validate(search, X, y, cv=3, n_jobs=2)["test_score"].min() > 0.9


def test_model_families_share_one_budget_and_the_users_objects_stay_unfitted():
    svc, tree = SVC(C=3.0), DecisionTreeClassifier()
    families = [
        {"model": [tree], "model__max_depth": range(1, 6)},
        {"model": [svc], "model__C": Float(0.1, 10, log=True)},
    ]
    search = DFOSearchCV(Pipeline([("model", SVC())]), families, random_state=0).fit(X, y)
    assert {"model": svc, "model__C": 3.0} in search.cv_results_["params"][:2]
    assert {id(params["model"]) for params in search.cv_results_["params"]} == {id(svc), id(tree)}
    assert (vars(svc), vars(tree)) == (vars(SVC(C=3.0)), vars(DecisionTreeClassifier()))


def test_workers_do_not_oversubscribe_the_cores():
    def threads(model, X, y):
        return max(pool["num_threads"] for pool in threadpool_info())

    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
            patch.delenv(name)
        search = DFOSearchCV(SVC(), GRID, scoring=threads, n_jobs=2).fit(X, y)
    assert search.best_score_ <= max(joblib.cpu_count() // 2, 1)


def test_scikit_learns_callbacks_hear_of_every_fit():
    pytest.importorskip("sklearn.callback")  # New in scikit-learn 1.9.
    ended = []

    class Listener:
        def setup(self, estimator, context): ...
        def teardown(self, estimator, context): ...
        def on_fit_task_begin(self, estimator, context): ...
        def on_fit_task_end(self, estimator, context):
            ended.append(context.task_name)

    DFOSearchCV(SVC(), GRID).set_callbacks(Listener()).fit(X, y)
    assert ended == ["candidate-split-evaluation"] * 15 + ["fit"]
