import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import dfo_tune
from dfo_tune.methods.registry import METHODS

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if "```python" in page.read_text()
]


def test_importing_loads_no_machine_learning_library():
    libraries = {"sklearn", "pandas", "optuna", "gymnasium", "torch", "scipy.stats"}
    program = f"import sys; from dfo_tune import minimize; print({libraries} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def test_the_package_and_its_command_start_without_numpy():
    program = "import sys, dfo_tune, dfo_tune_cli.main; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("library", "name", "extra"),
    [
        ("optuna", "DFOSampler", "optuna"),
        ("gymnasium", "PolicySearch", "gym"),
        ("stable_baselines3", "AgentSearch", "sb3"),
        ("torch", "attack; attack(lambda x: x, [[0.5]])", "torch"),
        ("matplotlib", "plot_front", "plot"),
    ],
)
def test_without_an_extra_its_names_say_how_to_install_it(library, name, extra):
    program = f"""
import sys
class Absent:
    def find_spec(name, *_):
        if name == {library!r}:
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Absent)
from dfo_tune import *
print("loaded")
from dfo_tune import {name}
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout.strip() == "loaded"
    assert re.search(rf"ImportError: .*pip install .*\[{extra}\]", run.stderr)


ENTRY_POINTS = [
    *(name for name in dir(dfo_tune) if name.islower() or name.startswith("DFO")),
    *["AgentSearch", "Optimizer", "Policy", "PolicySearch"],
]
# Aliases, classes that only the library makes, and one whose arguments are those of `minimize`.
DESCRIBED_ELSEWHERE = {"AttackResult", "Policy", "Optimizer"}


@pytest.mark.parametrize("name", sorted({*dir(dfo_tune)} - DESCRIBED_ELSEWHERE))
def test_a_public_docstring_describes_every_argument(name):
    thing = getattr(dfo_tune, name)
    assert not thing.__doc__.startswith(f"{name}(")  # A dataclass makes up such a one.
    words = set(re.findall(r"\w+", thing.__doc__))
    assert set(inspect.signature(thing).parameters) <= words


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_an_entry_point_has_an_example(name):
    examples = doctest.DocTestParser().get_examples(getattr(dfo_tune, name).__doc__)
    assert any(name in example.source for example in examples)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_cites_its_source_and_the_survey(name):
    references = " ".join(METHODS[name].__doc__.partition("References")[2].split())
    assert re.search(r"\(\d{4}\)|library's own", references)
    assert re.search(r"Survey section \d|survey leaves it out", references)


@pytest.mark.parametrize(
    "name",
    [
        "dfo_tune",
        *(f"dfo_tune_{job}" for job in ["attack", "gym", "optuna", "plots", "sb3", "sklearn"]),
    ],
)
def test_docstring_examples_give_what_they_show(name):
    modules = pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: "/".join(page.relative_to(ROOT).parts[-2:])
)
def test_the_manuals_programs_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})
    assert capsys.readouterr().out


# What each example sets out to show, given the variables that it leaves.
CLAIMS = {
    "calibrate_epidemic": lambda v: v.fit.x == pytest.approx(v.TRUTH, rel=0.1),
    "choose_a_model": lambda v: v.result.x["model"] == min(v.errors, key=v.errors.get),
    "ensemble_weights": lambda v: v.error(v.result.x, v.test) < v.equal,
    "mountain_car": lambda v: v.total > 90,  # Gymnasium's threshold for the task.
    "optuna_folds": lambda v: (
        abs(v.best.value - v.scores.mean()) < 0.05 < v.study.best_value - v.best.value
    ),
    "queue_simulation": lambda v: v.result.x == pytest.approx(v.speeds, abs=0.2),
    "tune_network": lambda v: v.epochs < 0.8 * v.TRIALS * v.EPOCHS and v.study.best_value < 0.15,
    "tune_pipeline": lambda v: v.ours.best_score_ > v.theirs.best_score_ - 0.002,
    "worst_group": lambda v: v.fair.components.max() < 0.8 * v.errors(v.usual.x).max(),
}


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_shows_what_it_claims(example):
    variables = runpy.run_path(str(example), run_name="__main__")
    assert CLAIMS[example.stem](SimpleNamespace(**variables))
