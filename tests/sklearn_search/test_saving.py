"""`save` and `load`, and their files' use by the command."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.metrics import make_scorer
from sklearn.model_selection import ShuffleSplit
from sklearn.pipeline import Pipeline

from dfo_tune import DFOClassifier, DFORegressor, TableCleaner, load_model
from dfo_tune_cli.main import main
from dfo_tune_sklearn.auto import families

QUICK = {"max_time": None, "max_fits": 5, "models": ["linear"], "random_state": 0}
STEPS = np.arange(60)
TABLE = pd.DataFrame(
    {
        "share": [f"{i},5%" for i in STEPS],
        "wait": [f"0:{i % 50:02}:10" for i in STEPS],
        "day": [f"{i % 28 + 1:02}/01/2024" for i in STEPS],
        "plan": np.resize(["a", "b", "c"], 60),
    }
)
AMOUNTS = STEPS + STEPS % 50 + STEPS % 28 + STEPS % 3 * 9.0


class Own(BaseEstimator):
    pass


@pytest.mark.filterwarnings("error::dfo_tune_sklearn.tables.cells.TableWarning")
def test_a_saved_model_predicts_alike_by_each_way_to_load_it(tmp_path, capsys):
    scorer = make_scorer(lambda y, p: -np.abs(y - p).mean())
    options = {"scoring": scorer, "cv": ShuffleSplit(2), "checkpoint": tmp_path / "run"}
    model = DFORegressor(**QUICK, **options).fit(TABLE, AMOUNTS)
    expected = model.predict(TABLE)
    model.save(path := str(tmp_path / "model"))
    pipeline = skops.io.load(path, trusted=skops.io.get_untrusted_types(file=path))
    for each in (model, DFORegressor.load(path), load_model(path), pipeline):
        np.testing.assert_array_equal(each.predict(TABLE), expected)
    assert (model.scoring, load_model(path).scoring) == (scorer, None)

    TABLE.to_csv(tmp_path / "new.csv", index=False)
    assert main(["predict", path, str(tmp_path / "new.csv")]) == 0
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(capsys.readouterr().out)).prediction, expected
    )
    with pytest.raises(ValueError, match="holds a DFORegressor"):
        DFOClassifier.load(path)


def test_a_model_of_arrays_is_saved_once_it_is_fitted(tmp_path):
    X, model = np.column_stack([STEPS, STEPS % 7]), DFOClassifier(**QUICK)
    with pytest.raises(NotFittedError):
        model.save(tmp_path / "model")
    model.fit(X, STEPS % 7 > 3).save(tmp_path / "model")
    loaded = DFOClassifier.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))


def test_a_released_ensemble_loads_as_an_estimator():
    model = DFOClassifier.load(Path(__file__).parents[1] / "samples" / "ensemble-v2.skops")
    row = pd.DataFrame({"plan": ["Basic"], "since": ["2024-01-04"], "size": [0.25]})
    assert model.predict(row).tolist() == ["no"]


@pytest.mark.parametrize("held", [Own(), families.set_threads, families.is_installed])
def test_other_classes_and_our_own_functions_must_be_trusted(tmp_path, held):
    skops.io.dump(Pipeline([("clean", TableCleaner()), ("model", held)]), path := tmp_path / "m")
    with pytest.raises(ValueError, match="could run code"):
        load_model(path)
    if isinstance(held, Own):
        assert isinstance(load_model(path, trusted=[Own])[-1], Own)
