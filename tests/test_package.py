import doctest
import importlib
import pkgutil
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import dfo_tune

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text()
]


def test_importing_loads_no_machine_learning_library():
    libraries = {"sklearn", "pandas", "optuna", "gymnasium", "torch"}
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


def test_every_public_name_is_documented():
    assert all(getattr(dfo_tune, name).__doc__ for name in dir(dfo_tune))


@pytest.mark.parametrize(
    "name", ["dfo_tune", "dfo_tune_gym", "dfo_tune_optuna", "dfo_tune_sklearn", "dfo_tune_attack"]
)
def test_docstring_examples_give_what_they_show(name):
    modules = pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_programs_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})
    assert capsys.readouterr().out


def test_the_method_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "write_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "Run write_reference.py."


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_the_examples_run(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    output = capsys.readouterr().out
    assert any(method.name in output for method in dfo_tune.list_methods())
