"""The data folder is assembled from files in the forms that their sources have."""

import gzip
import io
import pickle
import zipfile
from itertools import product

import numpy as np
import pytest

from benchmarks import data
from benchmarks.sampler import surrogates
from benchmarks.tabular.tables import read_table

ARFF = """@relation toy
@attribute age real
@attribute 'on thyroxine' {f,t}
@attribute purpose {'new car',radio/tv}
@attribute Class {negative,positive}
@data
"""


def zipped(text):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in ("credit-g", "hypothyroid", "segment-challenge"):
            archive.writestr(f"data/{name}.arff", text)
    return file.getvalue()


SETTINGS = product(range(2), range(3), [0], [0], range(2))
SOURCES = {
    "225_puma8NH.tsv.gz": gzip.compress(b"target\ta\n1.5\t2\n2.5\t3\n"),
    "parkinsons/data.csv.gz": gzip.compress(b"1,2,0.5\n3,4,0.25\n"),
    "mpg.csv": b"mpg,cylinders,name\n18.0,8,buick\n15.0,4,ford\n",
    "mammography.csv": b"0.5,'-1'\n0.25,'1'\n" * 4000,
    "weka-datasets.zip": zipped(ARFF + "41,f,'new car',negative\n?,?,radio/tv,positive\n" * 20),
    "sobol/cc_cartpole_dqn.csv": b"""run_id,budget,performance,hp_config.tau,hp_config.double,seed
1,20,4,0.5,True,0\n1,10,3,0.5,True,0\n0,10,1,,False,0\n0,20,2,,False,0\n""",
    "hpobench/car.pkl": pickle.dumps(
        {"".join(map(str, each)): {"val_acc": [each[1], 0.5]} for each in SETTINGS}
    ),
}


def fetch(source):
    for ending, content in SOURCES.items():
        if source.endswith(ending):
            return content
    raise OSError("404")


@pytest.fixture
def failures(tmp_path, monkeypatch):
    monkeypatch.setenv("DFO_TUNE_DATA", str(tmp_path))
    return data.assemble(fetch)


def test_each_kind_of_table_gets_its_target(failures):
    assert read_table("puma8nh")[1].tolist() == [1.5, 2.5]
    assert read_table("parkinsons")[1].tolist() == [0.5, 0.25]
    X, y = read_table("auto_mpg")
    assert (list(X), y.tolist()) == (["cylinders"], [18, 15])
    X, y = read_table("mammography")
    assert (len(X), set(y)) == (6000, {0, 1})
    X, y = read_table("hypothyroid")
    assert X.iloc[0].tolist() == [41, "f", "new car"]
    assert X.iloc[1].isna().tolist() == [True, True, False]


def test_a_table_of_trainings_gets_an_axis_for_each_parameter(failures):
    space, losses = surrogates.read_table.__wrapped__("hpobench/car")
    assert (len(space), losses.shape) == (5, (2, 3, 1, 1, 2, 2))
    np.testing.assert_array_equal(losses[1, 2, 0, 0, 1], [-2, -0.5])


def test_an_agents_records_are_arranged_by_setting_seed_and_checkpoint(failures):
    records = np.load(data.find("arlbench/dqn_cc_cartpole.npz"))
    assert records["names"].tolist() == ["double", "tau"]
    assert records["settings"].tolist() == [[0, 0], [1, 0.5]]
    assert records["returns"].tolist() == [[[1, 2]], [[3, 4]]]


def test_a_file_that_cannot_be_fetched_is_named_and_tried_again(failures):
    assert "tabular/abalone.csv: 404" in failures
    assert data.assemble(fetch) == failures
    with pytest.raises(FileNotFoundError, match="make bench-data"):
        read_table("abalone")


def test_a_downloaded_pickle_runs_no_code(tmp_path):
    with pytest.raises(pickle.UnpicklingError, match="only numbers"):
        data.FILES["hpo/hpobench/car.npz"](lambda _: pickle.dumps(print), tmp_path / "car.npz")
