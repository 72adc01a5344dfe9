"""`dfo-tune policy`: train, test and record a policy."""

import os
import re
from argparse import Namespace
from itertools import count
from pathlib import Path
from typing import Any

from dfo_tune.checks import require
from dfo_tune.numerics.statistics.means import mean_and_stderr
from dfo_tune_cli.saving import check_outputs
from dfo_tune_cli.terminal import note, show, warnings_as_notes
from dfo_tune_gym.policy import Policy

_TRAINING_OPTIONS = [
    "max_steps",
    "max_time",
    "target",
    "policy",
    "method",
    "jobs",
    "checkpoint",
    "save",
    "curve",
]


def policy(options: Namespace) -> None:
    require("gymnasium", "1.1", extra="gym")
    require("matplotlib", "3.8", extra="plot")
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    from dfo_tune_cli import pictures

    if options.load is None:
        _name_outputs(options)
    elif given := [name for name in _TRAINING_OPTIONS if getattr(options, name) is not None]:
        flag = f"--{given[0].replace('_', '-')}"
        raise ValueError(f"--load tests a saved policy, and {flag} is for training. Drop one.")
    outputs = ["checkpoint", "save", "curve", "gif"]
    check_outputs(options, outputs, figures=["curve"], inputs=["load"])
    if options.gif is not None:
        pictures.check_rendering(options.env)
    with warnings_as_notes():
        found = _train(options) if options.load is None else Policy.load(options.load, options.env)
        limit = options.max_episode_steps
        returns = found.evaluate(options.env, options.episodes, max_episode_steps=limit)
    mean, stderr = mean_and_stderr(returns)
    spread = f" +/- {stderr:.2g} (standard error), from {returns.min():.5g} to {returns.max():.5g}"
    show(f"Mean return in {len(returns)} new episodes: {mean:.5g}{spread * (len(returns) > 1)}")
    if options.gif is not None:
        pictures.record(found, options.env, options.gif, limit)
        show(f"Recorded the first of them in {options.gif}")


def _name_outputs(options: Namespace) -> None:
    stem = re.sub(r"[^\w.-]+", "-", options.env).strip(".-") or "policy"
    options.keeps_earlier = options.save is None  # Nobody asked for that file to be replaced.
    options.save = options.save or Path(f"{stem}.npz")
    options.curve = options.curve or options.save.parent / f"{options.save.stem}.png"


def _train(options: Namespace) -> Policy:
    from dfo_tune_gym.search import PolicySearch

    search = PolicySearch(
        options.env,
        policy=options.policy or "auto",
        method=options.method or "auto",
        max_steps=options.max_steps,
        max_time=options.max_time,
        target=options.target,
        max_episode_steps=options.max_episode_steps,
        n_jobs=options.jobs,
        random_state=options.seed,
        checkpoint=options.checkpoint,
        verbose=1,
    )
    try:
        return search.fit().policy_
    finally:  # After an error or Ctrl-C, the best so far is still worth its file.
        if len(getattr(search, "history_", ())):
            _save(search, options)


def _save(search: Any, options: Namespace) -> None:
    from dfo_tune_cli.pictures import draw_curve

    found = search.policy_
    if options.keeps_earlier and options.save.exists():
        names = (options.save.with_suffix(f".{number}.npz") for number in count(1))
        aside = options.save.rename(next(each for each in names if not each.exists()))
        note(f"The earlier policy is now in {aside}.")
    found.save(options.save)
    draw_curve(search.history_, options.env, options.curve)
    shape = f"{found.network.summary()}, {len(found.weights):,} weights"
    show(f"Trained a policy ({shape}) with {search.method_} in {search.n_steps_:,} steps.")
    show(f"Saved it in {options.save}, and its learning curve in {options.curve}")
