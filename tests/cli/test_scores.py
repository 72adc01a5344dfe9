"""The command's test rows, the interval of their score, and the model that it saves."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import f1_score, mean_pinball_loss

from dfo_tune import load_model
from dfo_tune_cli.main import main
from dfo_tune_sklearn.validation.bootstrap import bootstrap_interval


@pytest.fixture
def search(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def search(table, options="", test=None):
        pd.DataFrame(table).to_csv("t.csv", index=False)
        if test is not None:
            pd.DataFrame(test).to_csv("test.csv", index=False)
            options += " --test test.csv"
        line = f"search t.csv --target y --model linear --max-fits 5 --json {options}"
        status, (out, err) = main(line.split()), capsys.readouterr()
        return None if status else json.loads(out), err

    return search


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_devices_that_pass_for_skill_are_named_and_then_held_out(search, rng):
    device = rng.integers(100, size=800)
    table = {"device": [f"d{i}" for i in device], "bias": rng.normal(size=100)[device]}
    table |= {"load": rng.random(800), "y": rng.choice(["ok", "bad"], 100)[device]}
    report, err = search(table)
    assert report["test_score"] > 0.9
    assert "--groups 'device'" in err
    report, err = search(table, "--groups Device --model forest --drop load")
    low, high = report["test_interval"]
    assert low < 0.5 < high
    assert high - low > 0.3  # The test has 20 devices. By its 160 rows, this would be 0.2.
    assert (list(report["kinds"]), report["diagnostics"]) == (["bias"], [])


@pytest.mark.parametrize("model", ["forest", "neighbors"])
def test_copies_are_on_one_side_of_the_test_and_the_folds(search, rng, model):
    table = pd.DataFrame(rng.normal(size=(200, 3))).assign(y=rng.normal(size=200))
    report, err = search(pd.concat([table] * 3).assign(key=range(600)), f"--model {model}")
    assert max(report["test_score"], report["best_score"], report["untuned_test_score"]) < 0.1
    assert (report["n_copies"], report["n_test"]) == (400, 120)
    assert "400 row(s) are copies" in err


def test_the_test_is_on_the_latest_rows_and_the_saved_model_has_learned_them(search, rng):
    day, x = rng.permutation(400) // 4, rng.normal(size=400)
    dates = (pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D")).strftime("%d.%m.%Y")
    shop = np.where(day >= 90, "new", "old")
    table = pd.DataFrame({"day": dates, "x": x, "shop": shop, "y": x + 9 * (day >= 90)})
    report, err = search(table, "--time day --drop day --save m")
    assert report["test_score"] < 0 < 0.9 < report["best_score"]
    assert (report["n_test"], "disagree" in err) == (80, True)
    assert load_model("m").score(table.drop(columns="day"), table["y"]) > 0.95


@pytest.mark.parametrize("label", ["fine", "late"])
def test_a_test_file_gets_the_score_of_the_saved_models_decisions(search, rng, label):
    x = rng.normal(size=900)
    table = pd.DataFrame({"x": x, "y": np.where(rng.logistic(size=900) + x > 3, "late", "fine")})
    test = table[600:].rename(columns=str.upper).replace("fine", "Fine")
    report, _ = search(table[:600], f"--scoring f1 --pos-label {label.upper()} --save m", test)
    expected = f1_score(table.y[600:], load_model("m").predict(test), pos_label=label)
    assert report["test_score"] == pytest.approx(expected)
    assert (report["n_train"], report["n_test"], expected > 0.2) == (600, 300, True)


def test_a_test_file_that_repeats_the_training_file_is_pointed_out(search, rng):
    table = pd.DataFrame({"g": np.arange(100) // 5, "x": rng.random(100), "y": rng.random(100)})
    err = search(table[:80], "--groups g", table[70:])[1]
    assert "10 of the 30 test rows are copies" in err
    assert "10 of the 30 test rows are of groups" in err


def test_the_default_model_learns_a_quantile_and_holds_no_rare_value(search, rng, capsys):
    x = rng.random(3000)
    mail = [f"p{i // 2}@example.org" if i % 1000 < 100 else "none given" for i in range(3000)]
    table = pd.DataFrame({"x": x, "mail": mail, "y": x * rng.exponential(size=3000)})
    report, _ = search(table[:1000], "--model boosting --quantile 0.9 --save m", table[1000:])
    assert main(["predict", "m", "test.csv", "--interval", "0.5", "--keep", "y"]) == 0
    out = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert (out.y <= out.prediction).mean() == pytest.approx(0.9, abs=0.03)
    assert out.y.between(out.lower, out.upper).mean() == pytest.approx(0.5, abs=0.05)
    loss = mean_pinball_loss(out.y, out.prediction, alpha=0.9)
    assert report["test_score"] == pytest.approx(-loss)
    with zipfile.ZipFile("m") as saved:
        assert not any(b"@example" in saved.read(name) for name in saved.namelist())
    exec(report["python"], program := {})
    assert program["pipeline"].fit(table[:1000], table.y[:1000])[-1].best_score_ == pytest.approx(
        report["best_score"]
    )


def test_a_column_that_gives_the_target_away_is_named_and_can_be_dropped(search, rng):
    table = {"x": rng.normal(size=200), "y": (y := rng.integers(2, size=200)), "refund": 20 * y}
    assert "--drop 'refund'" in search(table)[1]
    assert search(table, "--drop refund")[0]["test_score"] < 0.7


def test_the_example_says_that_its_two_scores_disagree(capsys):
    assert main(["search", "--model", "linear", "--max-fits", "5"]) == 0
    out, err = capsys.readouterr()
    assert "95% interval" in out
    assert "disagree: the 89 test rows" in err


@pytest.mark.parametrize(
    ("options", "test", "message"),
    [
        ("--groups z", None, "Unknown column 'z'"),
        ("--time y", None, "is the target"),
        ("--time name", None, "line 2 has 'a'"),
        ("--time year", None, "2 distinct value(s), and 3 are needed"),
        ("--groups name", None, "2 distinct value(s), and 3 are needed"),
        ("--drop x year --drop name", None, "No column is left"),
        ("--pos-label maybe", None, "Unknown class"),
        ("--quantile 90", None, "between 0 and 1"),
        ("--quantile 0.5", None, "Change --quantile"),
        ("--quantile 0.5 --scoring r2", None, "not allowed with"),
        ("", {"x": [1], "name": ["a"]}, "In --test 'test.csv': Unknown column 'y'"),
        ("", {"x": [1], "y": ["no"]}, "lacks the column(s) 'name'"),
        ("", {"x": [1], "name": ["a"], "y": ["maybe"]}, "Unknown class"),
        ("--save test.csv", {"x": [1]}, "overwrite the data"),
    ],
)
def test_bad_input_gets_one_clear_line(search, options, test, message):
    table = {"x": range(40), "name": ["a", "b"] * 20, "y": ["no", "no", "yes", "yes"] * 10}
    table |= {"year": [2023, 2024] * 20} if "year" in options else {}
    (line,) = search(table, options, test)[1].splitlines()
    assert message in line


@pytest.mark.parametrize(("n_units", "size"), [(100, 1), (12, 20), (30_000, 1), (50, 400)])
def test_the_interval_of_a_mean_is_that_of_students_t(rng, n_units, size):
    means = rng.normal(size=n_units)
    units = rng.permutation(np.repeat(np.arange(n_units), size))
    low, high = bootstrap_interval(lambda rows: means[units[rows]].mean(), units, 0)
    expected = stats.t.interval(0.95, n_units - 1, scale=stats.sem(means))
    assert (low - means.mean(), high - means.mean()) == pytest.approx(expected, rel=0.25)
