import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from dfo_tune import DFOSearchCV, Float, Int, list_methods, to_study

X, y = make_classification(600, 6, n_informative=4, weights=[0.8], flip_y=0.1, random_state=0)
TREE, DEPTHS = DecisionTreeClassifier(random_state=0), {"max_depth": Int(1, 12)}


class Spy(ClassifierMixin, BaseEstimator):
    """It scores best at a shift of 0.8, but on fewer rows than a split's at 0.2."""

    fitted = []  # noqa: RUF012

    def __init__(self, shift=0.5, full=400):
        self.shift, self.full = shift, full

    def fit(self, X, y):
        self.fitted.append(np.bincount(y))
        self.best_ = 0.8 if len(X) >= self.full else 0.2
        return self

    def score(self, X, y):
        return -((self.shift - self.best_) ** 2)


def search(estimator=TREE, ranges=DEPTHS, data=(X, y), **options):
    options = {"cv": 3, "max_fits": 20, "random_state": 0} | options
    return DFOSearchCV(estimator, ranges, **options).fit(*data)


@pytest.mark.parametrize("method", [info.name for info in list_methods() if info.needs_fidelities])
def test_the_winner_is_scored_on_every_row_within_the_budget(method):
    found = search(ranges={"ccp_alpha": Float(1e-4, 0.1, log=True)}, method=method)
    results = found.cv_results_
    assert results["n_resources"].min() == 25
    assert results["n_resources"] @ results["n_splits_scored"] <= 20 * 400
    assert results["n_resources"][found.best_index_] == 400
    assert results["rank_test_score"][found.best_index_] == 1
    assert found.best_score_ == cross_val_score(found.best_estimator_, X, y, cv=3).mean()
    assert to_study(found).best_value == found.best_score_


@pytest.mark.parametrize("method", ["hyperband", "successive-halving", "bayes", "nelder-mead"])
def test_a_method_for_plain_objectives_uses_the_resource_too(method, tmp_path):
    options = {"method": method, "resource": "n_samples", "checkpoint": tmp_path / "search.jsonl"}
    found = search(ranges={"ccp_alpha": Float(1e-4, 0.1, log=True)}, **options)
    results = found.cv_results_
    assert (found.method_, set(results["n_resources"])) == (method, {25, 100, 400})
    assert results["n_resources"] @ results["n_splits_scored"] <= 20 * 400
    assert found.best_score_ == cross_val_score(found.best_estimator_, X, y, cv=3).mean()
    assert found.fit(X, y).cv_results_["params"] == results["params"]


def test_fewer_rows_keep_each_class_and_cannot_mislead():
    Spy.fitted.clear()
    found = search(Spy(), {"shift": Float(0, 1)}, resource="n_samples", max_fits=40)
    assert found.best_params_["shift"] == pytest.approx(0.8, abs=0.1)
    assert [rare / (rare + usual) for usual, rare in Spy.fitted] == pytest.approx(
        [y.mean()] * len(Spy.fitted), abs=0.03
    )


def test_a_parameter_is_a_resource_and_leaves_the_built_in_space():
    forest = RandomForestClassifier(16, random_state=0)
    found = search(forest, None, resource="n_estimators", max_fits=8)
    assert set(found.cv_results_["param_n_estimators"]) == {1, 4, 16}
    assert found.best_params_["n_estimators"] == found.best_estimator_.n_estimators == 16


def test_a_kernel_machine_starts_on_fewer_of_many_rows_unless_told_not_to():
    labels, ranges = np.arange(15_000) % 2, {"svc__C": Float(1, 9)}
    options = {"data": (labels[:, None], labels), "max_fits": 6}
    assert search(make_pipeline(SVC()), ranges, **options).cv_results_["n_resources"].min() == 625
    assert search(make_pipeline(SVC()), ranges, **options, resource=None).n_fits_ == 6
    assert search(**options).n_fits_ == 6


def test_a_search_with_a_resource_resumes(tmp_path):
    first, again = (search(resource="n_samples", checkpoint=tmp_path / "run") for _ in range(2))
    assert (
        again.cv_results_["mean_fit_time"].tolist() == first.cv_results_["mean_fit_time"].tolist()
    )


def test_refit_chooses_from_the_front_of_several_scorers():
    names = ["precision", "recall"]
    ranges = {"max_depth": Int(2, 6), "class_weight": [{1: w} for w in (0.5, 1, 2, 4, 10)]}
    options = {"ranges": ranges, "scoring": names, "objectives": names, "max_fits": 45}
    found = search(refit="recall", **options)
    scores = np.column_stack([found.cv_results_[f"mean_test_{name}"] for name in names])
    complete = scores[found.cv_results_["n_splits_scored"] == 3].tolist()
    best = {
        (p, r)
        for p, r in complete
        if not any(a >= p and b >= r and a + b > p + r for a, b in complete)
    }
    assert scores[found.front_].tolist() == sorted(map(list, best), reverse=True)
    assert (len(best) >= 3, found.best_index_) == (True, found.front_[-1])
    middle = search(refit=lambda front: len(front["params"]) // 2, **options)
    assert middle.best_index_ == found.front_[len(best) // 2]


def test_the_score_can_be_traded_against_prediction_time():
    found = search(objectives=["score", "score_time"])
    assert found.best_index_ == found.front_[0]
    assert (np.diff(found.cv_results_["mean_score_time"][found.front_]) < 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resource": "max_dept"}, "Did you mean 'max_depth'"),
        ({"resource": "max_depth"}, "is None. Give max_resources"),
        ({"resource": "max_depth", "max_resources": 9}, "Take it out of param_distributions"),
        ({"min_resources": 500}, "outside the range of n_samples. Give from 1 to 399"),
        ({"resource": "n_samples", "max_resources": 900}, "not the 400 rows"),
        ({"resource": None, "min_resources": 50}, "need a resource"),
        ({"objectives": ["score"]}, "two or more different names"),
        ({"objectives": ["score", "time"]}, "Unknown objective 'time'"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        search(**options)
