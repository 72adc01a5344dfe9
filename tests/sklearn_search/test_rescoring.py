"""A checkpoint of 0.2.0 holds staged scores that no fit has checked."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from lightgbm import LGBMClassifier
from sklearn import clone
from sklearn.model_selection import KFold, cross_val_score

from dfo_tune import Int
from dfo_tune_sklearn import DFOSearchCV
from dfo_tune_sklearn.fits import Fitter

X = (np.arange(360).reshape(120, 3) ** 2 % 101).astype(float)
Y = (X[:, 0] + X[:, 1] * X[:, 2] / 100 > 75).astype(int)
# Its predictions stop adding trees at a margin, which 0.2.0's stages did not.
MODEL = LGBMClassifier(n_jobs=1, verbose=-1, min_child_samples=2, pred_early_stop=True)
MODEL.set_params(pred_early_stop_freq=1, pred_early_stop_margin=1.5)
RANGES = {"n_estimators": Int(2, 30), "num_leaves": [2, 4, 8]}
OPTIONS = {"cv": KFold(2), "scoring": "neg_log_loss"}


def search(path, max_fits):
    options = OPTIONS | {"max_fits": max_fits, "random_state": 0, "checkpoint": path}
    return DFOSearchCV(MODEL, RANGES, **options).fit(X, Y)


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
@pytest.mark.parametrize("max_fits", [4, 6])
def test_every_score_of_an_old_checkpoint_is_true(tmp_path, max_fits):
    sample = Path(__file__).parents[1] / "samples" / "unchecked-rounds-v1.jsonl"
    resumed = search(path := shutil.copy(sample, tmp_path), max_fits)
    assert resumed.n_fits_ == max_fits
    assert Path(path).read_bytes().startswith(sample.read_bytes())
    models = [clone(MODEL).set_params(**each) for each in resumed.cv_results_["params"]]
    true = np.array([cross_val_score(model, X, Y, **OPTIONS) for model in models])
    scores = np.transpose([resumed.cv_results_[f"split{i}_test_score"] for i in range(2)])
    assert scores[~np.isnan(scores)] == pytest.approx(true[~np.isnan(scores)])
    assert resumed.best_score_ == pytest.approx(true[resumed.best_index_].mean())


def test_a_new_checkpoint_is_not_fitted_again(tmp_path, monkeypatch):
    monkeypatch.setattr("dfo_tune_sklearn.search.rescore", lambda *_: pytest.fail("It refitted."))
    assert search(tmp_path / "run", 2).best_score_ == search(tmp_path / "run", 2).best_score_


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_leaves_no_unchecked_score(tmp_path, monkeypatch, presses):
    sample = Path(__file__).parents[1] / "samples" / "unchecked-rounds-v1.jsonl"
    options = {"max_fits": 8, "random_state": 0, "checkpoint": shutil.copy(sample, tmp_path)}
    resumed, fit, pressed = DFOSearchCV(MODEL, RANGES, **OPTIONS, **options), Fitter.__call__, []

    def interrupted_fit(fitter, request):
        if len(pressed) < presses and request.allowance.seconds:  # A repeat is allowed no time.
            pressed.append(request)
            raise KeyboardInterrupt
        return fit(fitter, request)

    monkeypatch.setattr(Fitter, "__call__", interrupted_fit)
    with pytest.raises(KeyboardInterrupt):
        resumed.fit(X, Y)
    if presses == 2:
        assert not hasattr(resumed, "cv_results_")
    else:
        true = cross_val_score(clone(MODEL).set_params(**resumed.best_params_), X, Y, **OPTIONS)
        assert resumed.best_score_ == pytest.approx(true.mean())
