from pathlib import Path

import pytest

from dfo_tune import list_methods, minimize
from dfo_tune_cli.main import main

SAMPLES = sorted((Path(__file__).parents[1] / "samples").glob("*-v1.jsonl"))
SPACE = {"n": range(9), "name": ["a\x1b[2J", "b"]}


def show(capsys, *arguments):
    status = main(["show", *map(str, arguments)])
    return status, *capsys.readouterr()


def test_a_live_run_is_summarized_and_left_alone(tmp_path, capsys):
    path, seen = tmp_path / "run", []

    def look(result):
        if result.nfev == 18:
            before = path.read_bytes()
            seen.append(show(capsys, path, "--plot", tmp_path / "run.png"))
            assert path.read_bytes() == before

    minimize(lambda p: p["n"] + len(p["name"]) % 5, space=SPACE, checkpoint=path, callback=look)
    ((status, out, _),) = seen
    assert (status, "18 evaluations" in out) == (0, True)
    assert "Best: value 0 at n=0, name=a\\x1b[2J" in out
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_a_front_is_listed_without_its_infeasible_points(tmp_path, capsys):
    options = {"n_objectives": 2, "n_constraints": 1, "checkpoint": tmp_path / "run"}
    minimize(lambda p: ([p["n"], -p["n"]], 5 - p["n"]), space={"n": range(9)}, **options)
    _, out, _ = show(capsys, tmp_path / "run", "--plot", tmp_path / "front.svg")
    assert "4 compromises" in out
    assert "value0 5, value1 -5 at n=5" in out


@pytest.mark.parametrize(
    "sample", [s for s in SAMPLES if "study" not in s.name], ids=lambda s: s.stem
)
def test_every_kind_of_checkpoint_is_shown(sample, tmp_path, capsys):
    status, out, _ = show(capsys, sample, "--plot", tmp_path / "run.png")
    assert status == 0
    assert "Best: " in out or "Latest mean return" in out


def test_a_damaged_checkpoint_is_shown_as_far_as_it_is_sound(tmp_path, capsys):
    minimize(lambda p: p["n"], space=SPACE, checkpoint=(path := tmp_path / "run"))
    path.write_text(path.read_text().replace('"id": 5,', '"id": 6,'))
    status, out, err = show(capsys, path)
    assert (status, "5 evaluations" in out, "Line 8" in err) == (0, True, True)
    path.write_text("a,b\n")
    assert "not a dfo-tune checkpoint" in show(capsys, path)[2]


def test_the_methods_are_listed_and_described(capsys):
    assert main(["methods"]) == 0
    listed = capsys.readouterr().out
    assert all(f"  {info.name}: " in listed for info in list_methods())
    assert (main(["methods", "Bayes"]), main(["methods", "bays"])) == (0, 2)
    out, err = capsys.readouterr()
    assert "n_initial : int" in out
    assert "Did you mean 'bayes'" in err
