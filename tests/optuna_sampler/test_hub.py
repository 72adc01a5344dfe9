"""The package for OptunaHub."""

import re
import runpy
import socket
from functools import partial
from pathlib import Path

import optunahub
import pytest

import dfo_tune

REGISTRY = Path(__file__).parents[2] / "integrations" / "optuna_hub" / "package"
NAME = "samplers/dfo_tune"
README = (REGISTRY / NAME / "README.md").read_text(encoding="utf-8")
load = partial(optunahub.load_local_module, registry_root=str(REGISTRY))


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail(f"The network was used: {arguments}")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)


def test_the_package_gives_the_librarys_own_classes_that_its_readme_lists():
    package = load(NAME)
    section = README.split("## Class or Function Names")[1].split("##")[0]
    assert set(re.findall(r"- `(\w+)`", section)) == set(package.__all__) >= {"DFOSampler"}
    assert all(getattr(package, name) is getattr(dfo_tune, name) for name in package.__all__)


def test_the_example_finds_the_best_setting():
    best = runpy.run_path(str(REGISTRY / NAME / "example.py"), run_name="__main__")["best"]
    assert best.params["optimizer"] == "adam"
    assert 3e-4 < best.params["rate"] < 3e-3


def test_the_readmes_program_runs(monkeypatch, capsys):
    monkeypatch.setattr(optunahub, "load_module", load)
    exec("\n".join(re.findall(r"```python\n(.*?)```", README, re.DOTALL)), {})
    assert "stderr" in capsys.readouterr().out
