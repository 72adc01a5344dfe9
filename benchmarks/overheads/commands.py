"""Imports and the command, each in a new process, beside a script that does the bare work."""

from pathlib import Path

import numpy as np
from PIL import Image

import dfo_tune
from benchmarks.overheads import inputs
from benchmarks.overheads.timing import Program, Sides

_FITS = 15
_SEARCH = f"""
import joblib, pandas, scipy.stats
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import RandomizedSearchCV
from benchmarks.overheads.inputs import pipeline
X = pandas.read_csv("table.csv")
y, ranges = X.pop("y"), {{"logisticregression__C": scipy.stats.loguniform(0.001, 100)}}
search = RandomizedSearchCV(pipeline(LogisticRegression()), ranges, n_iter={_FITS // 5})
joblib.dump(search.fit(X, y).best_estimator_, "model.joblib")
"""
_LOAD = """
import joblib, pandas
model, X = joblib.load("model.joblib"), pandas.read_csv("table.csv")
"""
_NETWORK = """
from torch import manual_seed, nn
manual_seed(0)
layers = nn.Conv2d(3, 16, 3, 2), nn.ReLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(16, 10)
model = nn.Sequential(*layers).eval().requires_grad_(False)
"""
_CLASSIFY = """
import glob, numpy, torch, PIL.Image
images = numpy.array([PIL.Image.open(path) for path in glob.glob("images/*.png")])
x = torch.tensor(images).permute(0, 3, 1, 2) / 255
"""
_STEP = """
import gymnasium
env = gymnasium.make("Pendulum-v1")
env.reset(seed=0)
action = env.action_space.sample()
for _ in range({}):
    if any(env.step(action)[2:4]):
        env.reset()
"""


def _command(line: str) -> Program:
    code = "import sys; from dfo_tune_cli.main import main; sys.exit(main())"
    return Program(code, tuple(line.split()))


def imports(ours: str, module: str, theirs: str, seed: int) -> Sides:
    return Program(f"from dfo_tune import {ours}"), Program(f"from {module} import {theirs}")


def usage(seed: int) -> Sides:
    return _command("--help"), Program("import argparse; argparse.ArgumentParser().print_help()")


def methods(seed: int) -> Sides:
    return _command("methods"), Program("import scipy.optimize; scipy.optimize.show_options()")


def search(n_rows: int, seed: int) -> Sides:
    X, y = inputs.table(n_rows, seed)
    X.assign(y=y > 0).to_csv("table.csv", index=False)
    options = f"--model linear --max-fits {_FITS} --seed {seed} --save model.skops"
    return _command(f"search table.csv --target y {options}"), Program(_SEARCH)


def _write_models(n_rows: int, seed: int) -> None:
    for program in search(200, seed):
        program.rehearse()
    inputs.table(n_rows, seed + 1)[0].to_csv("table.csv", index=False)


def predict(n_rows: int, seed: int) -> Sides:
    _write_models(n_rows, seed)
    theirs = Program(f"{_LOAD}pandas.Series(model.predict(X)).to_csv('theirs.csv', index=False)")
    return _command("predict model.skops table.csv --output ours.csv"), theirs


def attack_table(n_rows: int, n_queries: int, seed: int) -> Sides:
    _write_models(n_rows, seed)
    ours = _command(f"attack model.skops table.csv --max-queries {n_queries} --seed {seed}")
    return ours, Program(f"{_LOAD}for _ in range({n_queries}): model.predict_proba(X)")


def attack_images(n_images: int, n_queries: int, seed: int) -> Sides:
    Path("network.py").write_text(_NETWORK, encoding="utf-8")
    Path("images").mkdir()
    pixels = np.random.default_rng(seed).integers(256, size=(n_images, 32, 32, 3), dtype=np.uint8)
    for i, image in enumerate(pixels):
        Image.fromarray(image).save(f"images/{i}.png")
    options = f"--eps 1/255 --max-queries {n_queries} --seed {seed}"
    theirs = Program(f"{_NETWORK}{_CLASSIFY}for _ in range({n_queries}): model(x)")
    return _command(f"attack network:model images {options}"), theirs


def policy(n_steps: int, seed: int) -> Sides:
    ours = _command(f"policy Pendulum-v1 --max-steps {n_steps} --episodes 1 --seed {seed}")
    return ours, Program(_STEP.format(n_steps))


def show(n_evaluations: int, seed: int) -> Sides:
    options = {"max_evals": n_evaluations, "seed": seed, "checkpoint": "run.jsonl"}
    dfo_tune.minimize(sum, bounds=[(0, 1)] * 5, method="random-search", **options)
    theirs = "import pandas; print(pandas.read_json('run.jsonl', lines=True).describe())"
    return _command("show run.jsonl"), Program(theirs)
