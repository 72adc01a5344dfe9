import io
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from dfo_tune import DFOClassifier, DFORegressor, TableCleaner
from dfo_tune_cli.main import main
from dfo_tune_sklearn.auto.families import FAMILIES
from dfo_tune_sklearn.saving import load_pipeline, save_pipeline

SAMPLES = Path(__file__).parents[1] / "samples"
PLANS = np.resize(["None", "Basic", "Pro plus"], 90)
TABLE = pd.DataFrame(
    {
        "plan": PLANS,
        "since": pd.date_range("2024-01-01", periods=90, freq="3D").strftime("%Y-%m-%d"),
        "size": np.arange(90) % 7 / 4,
        "label": np.where(PLANS == "None", "=1+1", np.where(PLANS == "Basic", "no", "yes")),
    }
)
EXPECTED = TABLE["label"].replace("=1+1", "'=1+1").tolist()


def train(source, model, *options):
    arguments = ["search", str(source), "--target", "label", "--save", str(model), *options]
    assert main([*arguments, "--max-fits", "10", "--json"]) == 0


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    (folder / "train.csv").write_text(TABLE.to_csv(index=False).replace(",", ", "))
    train(folder / "train.csv", folder / "model.skops", "--model", "linear")
    return folder / "model.skops"


@pytest.fixture
def predict(tmp_path):
    def predict(model, table, write=lambda table, path: table.to_csv(path, index=False)):
        write(table, tmp_path / "new")
        arguments = [model, tmp_path / "new", "--output", tmp_path / "out.csv"]
        assert main(["predict", *map(str, arguments)]) == 0
        return pd.read_csv(tmp_path / "out.csv").pop("prediction").tolist()

    return predict


def to_xlsx(table, path):
    with pd.ExcelWriter(path.open("wb"), engine="openpyxl") as book:
        pd.DataFrame({"About": ["A cover sheet"]}).to_excel(book, sheet_name="Cover")
        typed = table.assign(since=pd.to_datetime(table["since"])).replace("=1+1", "odd")
        typed.to_excel(book, sheet_name="Rows", index=False, startrow=2)


def test_the_saved_model_reads_what_pandas_makes_of_its_training_file(model):
    loaded = skops.io.load(model, trusted=skops.io.get_untrusted_types(file=model))
    assert loaded.predict(pd.read_csv(model.with_name("train.csv"))).tolist() == list(
        TABLE["label"]
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.drop(columns="label"),
        lambda table: table.iloc[:, ::-1].rename(columns=str.upper),
        lambda table: table.assign(plan=table["plan"].str.upper().str.replace(" ", "\u00a0") + "."),
        lambda table: table.assign(since=45292 + 3 * np.arange(90)),
    ],
    ids=["no target", "order and case", "spellings", "serial dates"],
)
def test_there_is_a_prediction_for_each_row_and_no_formula(model, predict, change, capsys):
    assert predict(model, change(TABLE)) == EXPECTED
    assert "not seen" not in capsys.readouterr().err


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, to_xlsx])
def test_parquet_and_xlsx_give_what_csv_does(model, predict, write, tmp_path, capsys):
    assert predict(model, TABLE, write) == EXPECTED
    table = TABLE.replace("=1+1", "odd")
    write(table, tmp_path / "a")
    table.to_csv(tmp_path / "b", index=False)
    capsys.readouterr()
    reports = []
    for name in "ab":
        train(tmp_path / name, tmp_path / "model", "--model", "linear")
        reports.append(json.loads(capsys.readouterr().out) | {"python": None})
    assert reports[0] == reports[1]


def test_auto_saves_an_ensemble_and_prints_a_program(predict, tmp_path, capsys):
    TABLE.to_csv(tmp_path / "train.csv", index=False)
    train(tmp_path / "train.csv", tmp_path / "model", "--model", "auto")
    report = json.loads(capsys.readouterr().out)
    assert report["test_score"] == 1 == pytest.approx(sum(m["weight"] for m in report["ensemble"]))
    assert predict(tmp_path / "model", TABLE) == EXPECTED
    exec(report["python"], program := {})
    assert [type(step) for step in program["pipeline"]] == [TableCleaner, DFOClassifier]


def test_every_family_survives_saving(tmp_path):
    X = pd.DataFrame({"size": np.arange(40.0), "shop": [f"s{i % 10}" for i in range(40)]})
    options = {"max_time": None, "max_fits": 1, "cv": [(np.arange(30), np.arange(30, 40))]}
    members = [
        kind(models=[name], **options).fit(X, np.random.default_rng(0).integers(2, size=40))
        for name in FAMILIES
        for kind in (DFOClassifier, DFORegressor)
    ]
    pipeline = make_pipeline(TableCleaner().fit(X), *members)
    pipeline.steps[0] = "clean", pipeline[0]
    save_pipeline(pipeline, tmp_path / "model")
    for loaded, member in zip(load_pipeline(tmp_path / "model")[1:], members, strict=True):
        assert loaded.predict(X).tolist() == member.predict(X).tolist()


@pytest.mark.parametrize("name", ["pipeline-v1", "pipeline-v2", "ensemble-v2", "pipeline-v3"])
def test_a_released_model_still_predicts(predict, name):
    assert predict(SAMPLES / f"{name}.skops", TABLE) == EXPECTED


def test_an_unseen_category_is_named(model, predict, capsys):
    assert len(predict(model, TABLE.replace("Basic", "Gold"))) == 90
    assert (
        "'plan' has categories that the model has not seen, in 30 row(s): 'Gold'"
        in capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("MODEL short.csv", "lacks the column(s) 'size'"),
        ("MODEL header.csv", "no rows"),
        ("MODEL unclear.csv", "line 2 has '01/02/2024'"),
        ("MODEL short.csv --output short.csv", "--file and --output are both"),
        ("model.pickle short.csv", "A pickle is never loaded"),
        ("foreign.skops short.csv", "abspath', which could run code"),
    ],
)
def test_bad_input_gets_one_clear_line(model, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    TABLE.drop(columns="size").to_csv("short.csv", index=False)
    TABLE[:0].to_csv("header.csv", index=False)
    TABLE.assign(since="01/02/2024").to_csv("unclear.csv", index=False)
    Path("model.pickle").write_bytes(pickle.dumps(TableCleaner()))
    if "foreign" in arguments:
        skops.io.dump(FunctionTransformer(os.path.abspath), "foreign.skops")
    assert main(["predict", *arguments.replace("MODEL", str(model)).split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    "labels",
    [
        ["01234", "02134", "10001"],
        ["1.1", "1.10", "1.2"],
        ["0.0", "1.0"],
        ["NA", "EU", "None"],
        ["None", "1", "2"],
        ["+", "-", "+1"],
        ["AA", "Aa", "aa"],
        ["High\u00a0risk", "e\u0301"],
    ],
)
def test_labels_come_back_as_they_were_typed(tmp_path, capsys, labels):
    table = pd.DataFrame({"x": [f"k{i}" for i in range(len(labels))] * 20, "label": labels * 20})
    table.to_csv(data := tmp_path / "t.csv", index=False)
    train(data, tmp_path / "m", "--model", "linear", "--task", "classification")
    capsys.readouterr()
    assert main(["predict", str(tmp_path / "m"), str(data)]) == 0
    assert capsys.readouterr().out.splitlines() == ["prediction", *labels * 20]


def test_a_declared_kind_is_obeyed_and_shown(tmp_path, capsys):
    TABLE.to_csv(data := tmp_path / "t.csv", index=False)
    train(data, tmp_path / "m", "--model", "auto", "--kind", "Size=category")
    kinds = {"plan": "category", "since": "date", "size": "category"}
    assert (
        json.loads(capsys.readouterr().out)["kinds"]
        == load_pipeline(tmp_path / "m")[1].kinds_
        == kinds
    )


def test_identifiers_come_back_as_typed_beside_the_probabilities(model, tmp_path, capsys):
    keys = [
        "00123",
        "1.50",
        "NA",
        "",
        "1e5",
        "a, b",
        "=SUM(A1)",
        "2024-1-2",
        "12345678901234567890",
    ]
    TABLE[:9].assign(Key=keys).to_csv(new := tmp_path / "new.csv", index=False)
    capsys.readouterr()
    assert main(["predict", str(model), str(new), "--proba", "--keep", "key"]) == 0
    out = pd.read_csv(io.StringIO(capsys.readouterr().out), dtype=str, keep_default_na=False)
    assert out.pop("Key").tolist() == [each.replace("=", "'=") for each in keys]
    assert out.pop("prediction").tolist() == EXPECTED[:9]
    assert out.astype(float).sum(axis=1).tolist() == pytest.approx([1] * 9)
    assert out.astype(float).idxmax(axis=1).tolist() == list("probability_" + TABLE["label"][:9])
