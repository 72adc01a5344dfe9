import json
import shlex

import numpy as np
import pandas as pd
import pytest

from dfo_tune_cli.main import main
from dfo_tune_sklearn.saving import load_model


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("loans"), np.random.default_rng(0)
    table = pd.DataFrame(
        {"Age": rng.integers(18, 80, 120), "debt": rng.uniform(0, 9, 120).round(2)}
    )
    table["job"] = rng.choice(["=cook", "pilot"], 120)
    table["paid"] = np.where(table.Age / 10 - table.debt + (table.job == "pilot") > 0, "Yes", "No")
    table.to_csv(folder / "loans.csv", index=False)
    for target in ("paid", "debt"):
        line = f"search {folder}/loans.csv --target {target} --model linear --max-fits 5"
        assert main([*line.split(), "--save", f"{folder}/{target}.skops"]) == 0
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(line):
        capsys.readouterr()
        return main(["attack", *shlex.split(line)]), *capsys.readouterr()

    return run


def test_a_saved_model_is_attacked_within_the_limits_given(run, folder):
    limits = "--freeze debt --up age --rows 30 --max-queries 60"
    files = "--save out.csv --report page.html --curve c.svg --picture p.png"
    status, out, err = run(f"paid.skops loans.csv {limits} {files}")
    assert status == 0
    assert "Column 'paid' is taken for the true classes" in err
    assert "Changed most: 'Age'" in out
    assert "only rise" in (folder / "page.html").read_text("utf-8")
    examples, table = pd.read_csv("out.csv"), pd.read_csv("loans.csv")
    originals = table.iloc[examples.line - 2].reset_index()
    assert examples.Age.dtype == int
    assert (examples.Age >= originals.Age).all()
    assert examples.debt.equals(originals.debt)
    assert set(examples.job) <= {"'=cook", "pilot"}
    examples["job"] = examples.job.str.lstrip("'")
    assert (load_model(folder / "paid.skops").predict(examples) == examples.prediction).all()
    assert (examples.prediction != originals.paid).all()


def test_another_spelling_of_the_file_gives_the_same_json(run, folder):
    table = pd.read_csv(folder / "loans.csv").rename(columns=str.upper)
    table["PAID"] = table.PAID.str.lower()
    table.to_csv(folder / "other.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    options = "--eps 0.1,0.3 --labels paid --target no --max-queries 30 --json"
    clean, other = (run(f"paid.skops {name}.csv {options}")[1] for name in ("loans", "other"))
    assert json.loads(clean) == json.loads(other)
    assert [each["eps"] for each in json.loads(clean)["radii"]] == [0.1, 0.3]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("debt.skops loans.csv", "needs classes"),
        ("loans.csv loans.csv", "is not a model"),
        ("paid.skops loans.csv --freeze dept", "Did you mean 'debt'"),
        ("paid.skops loans.csv --up age --down age", "use --freeze"),
        ("paid.skops loans.csv --labels job", "Unknown class in column 'job'"),
        ("paid.skops loans.csv --target maybe", "Unknown class"),
        ("paid.skops loans.csv --eps 0,5", "decimal point"),
        ("paid.skops loans.csv --size 8", "not for a table"),
        ("paid.skops loans.csv --save loans.csv", "are both"),
    ],
)
def test_bad_input_is_one_line(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err
    assert err.count("\n") == 1
