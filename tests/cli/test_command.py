import json
import subprocess
import sysconfig
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.model_selection import StratifiedKFold

from dfo_tune_cli.main import main
from dfo_tune_sklearn.fits import Fitter

COMMAND = Path(sysconfig.get_path("scripts")) / "dfo-tune"
QUICK = ["--model", "linear", "--max-fits", "12"]


@pytest.fixture
def table(tmp_path):
    rng = np.random.default_rng(0)
    size, colour, day = (
        rng.normal(size=150),
        rng.choice(["red", "blue"], 150),
        rng.integers(900, size=150),
    )
    amount = size + 2 * (colour == "red") + day / 200
    frame = pd.DataFrame(
        {
            "id": [f"row {i}" for i in range(150)],
            "size": np.where(rng.random(150) < 0.1, np.nan, size).round(4),
            "colour": np.where(rng.random(150) < 0.1, None, colour),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D"),
            "label": np.where(amount > 3.5, "yes", "no"),
        }
    )
    frame.to_csv(tmp_path / "classes.csv", index=False)
    frame.assign(label=(1000 * amount).round(1)).to_csv(tmp_path / "amounts.csv", index=False)
    return tmp_path / "classes.csv"


@pytest.fixture
def report(capsys):
    def report(path, *options):
        assert main(["search", str(path), "--target", "label", "--json", *QUICK, *options]) == 0
        return json.loads(capsys.readouterr().out)

    return report


def test_the_installed_command_runs_on_the_example_data():
    printed = subprocess.check_output([COMMAND, "search", *QUICK], text=True)
    for part in ("Regression", "model__alpha", "untuned", "pipeline = Pipeline("):
        assert part in printed


def test_a_closed_pipe_does_not_cost_the_saved_model(tmp_path):
    command = [COMMAND, "search", *QUICK, "--save", tmp_path / "model.skops"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert (tmp_path / "model.skops").exists()


@pytest.mark.parametrize("model", ["boosting", "forest", "linear", "neighbors", "svm"])
@pytest.mark.parametrize(
    ("name", "task"), [("classes", "classification"), ("amounts", "regression")]
)
def test_every_model_learns_both_kinds_of_task(table, report, model, name, task):
    result = report(table.with_stem(name), "--model", model, "--max-fits", "8")
    assert result["task"] == task
    assert result["best_score"] >= result["untuned_score"] > 0.4
    assert result["test_score"] > 0.4


def test_the_printed_python_and_the_saved_pipeline_give_the_printed_scores(table, report):
    saved = table.with_name("model.skops")
    result = report(table, "--scoring", "accuracy", "--save", str(saved))
    X = pd.read_csv(table)
    y = X.pop("label")
    train, test = next(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))

    exec(result["python"], program := {})
    rebuilt = program["pipeline"].fit(X.iloc[train], y.iloc[train])
    assert rebuilt[-1].best_score_ == pytest.approx(result["best_score"])
    assert rebuilt.score(X.iloc[test], y.iloc[test]) == result["test_score"]
    loaded = skops.io.load(saved, trusted=skops.io.get_untrusted_types(file=saved))
    assert loaded[-1].best_score_ == result["best_score"]
    assert loaded.score(X.drop(columns="id"), y) > 0.9


def test_a_seed_repeats_the_result(table, report):
    assert (
        report(table, "--seed", "3") == report(table, "--seed", "3") != report(table, "--seed", "4")
    )


def test_a_scorer_that_needs_a_positive_class_takes_text_labels(table, report):
    assert report(table, "--scoring", "f1")["best_score"] > 0.7


def test_numbered_classes_with_a_lone_member_are_classified(table, report):
    frame = pd.read_csv(table)
    frame.assign(label=[7, *(frame["label"][1:] == "yes").astype(int)]).to_csv(table, index=False)
    assert report(table)["scoring"] == "accuracy"


def test_classes_in_another_case_are_the_same_classes(table, report):
    clean = report(table)
    table.write_text(table.read_text().replace(",yes\n", ",Yes.\n", 3))
    assert report(table) == clean


def test_ctrl_c_reports_the_best_so_far(table, capsys, monkeypatch):
    calls, fit = count(1), Fitter.__call__

    def interrupted_fit(*arguments):
        if next(calls) == 16:  # Five fits are the untuned model's.
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(Fitter, "__call__", interrupted_fit)
    assert main(["search", str(table), "--target", "label", "--json", *QUICK]) == 130
    assert json.loads(capsys.readouterr().out)["n_fits"] == 10


def test_column_names_stay_text(table, capsys):
    name = "\x1b[31m[bold]'); raise SystemExit #"
    pd.read_csv(table).rename(columns={"size": name, "id": name * 2}).to_csv(table, index=False)
    assert main(["search", str(table), "--target", "label", *QUICK]) == 0
    printed = capsys.readouterr()
    assert "\x1b" not in printed.out + printed.err
    exec(printed.out[printed.out.index("# To rebuild") :], program := {})
    assert program["pipeline"]["clean"].kinds[name] == "number"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("classes.csv", "--target COLUMN"),
        ("absent.csv --target label", "'absent.csv': No such file"),
        ("classes.csv --target lable", "Did you mean 'label'"),
        ("classes.csv --target id", "too many to learn"),
        ("classes.csv --target day", "holds dates"),
        ("classes.csv --target label --model forrest", "Did you mean 'forest'"),
        ("classes.csv --target label --scoring acuracy", "Did you mean 'accuracy'"),
        ("classes.csv --target label --scoring r2", "no score for classification"),
        ("classes.csv --target label --max-fits 3", "cannot score one candidate"),
        ("classes.csv --target label --max-time 0", "positive number of seconds"),
        ("classes.csv --target label --save absent/model", "missing or read-only"),
        ("classes.csv --target label --save classes.csv", "overwrite the data"),
        ("--frobnicate", "unrecognized arguments"),
    ],
)
def test_bad_input_gets_one_clear_line(table, capsys, monkeypatch, options, message):
    monkeypatch.chdir(table.parent)
    assert main(["search", *options.split()]) != 0
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert message in line
    assert not printed.out


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("label\n1\n2\n", [], "no table"),
        ("label,a,label\n1,2,3\n", [], "2 columns are named"),
        ("a,label\n" + "1,2\n" * 20 + "1,oops\n", [], "line 22 has 'oops'"),
        ("a,label\n1,2\n", ["--kind", "b=date"], "Unknown column 'b'"),
        ("a,label\n1,2\n", ["--kind", "a=data"], "Did you mean 'date'"),
        ("a,label\n1,2\n", ["--kind", "label=date"], "give --task"),
    ],
)
def test_a_table_that_cannot_be_used_is_explained(tmp_path, capsys, text, options, message):
    (tmp_path / "t.csv").write_text(text)
    assert main(["search", str(tmp_path / "t.csv"), "--target", "LABEL", *options]) == 2
    assert message in capsys.readouterr().err
