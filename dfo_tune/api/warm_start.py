"""Reading `warm_start`: earlier results and checkpoints, as advice for a new run."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from dfo_tune.engine.checkpoint.events import plain_variables, read_event
from dfo_tune.engine.checkpoint.journal import Journal
from dfo_tune.engine.history import History, variables
from dfo_tune.methods.base import Method, Outcome, Problem
from dfo_tune.methods.bayesian.bayes import Bayes
from dfo_tune.methods.bayesian.transfer import Source, prior_from, ranks
from dfo_tune.methods.portfolios.successive_fidelities import SuccessiveFidelities
from dfo_tune.methods.registry import find_method
from dfo_tune.numerics.gaussian_process.learning_curves import Curve
from dfo_tune.problem.description import describe
from dfo_tune.problem.spaces.axes import ListAxis
from dfo_tune.problem.spaces.space import Space

EarlierRun = OptimizeResult | str | os.PathLike[str]


def warm_started(
    problem: Problem,
    method: str | Method,
    warm_start: Any,
    checkpoint: str | os.PathLike[str] | None,
) -> tuple[Problem, str | Method]:
    """Give the problem with the prior of earlier runs, and a method that follows it."""
    several = isinstance(warm_start, Iterable) and not isinstance(warm_start, str | dict)
    runs = [] if warm_start is None else [*warm_start] if several else [warm_start]
    if not runs:
        return problem, method
    if problem.outputs.objectives > 1:
        raise ValueError("warm_start needs one objective. Give earlier points as initial_points.")
    method = _follower(problem, method)
    sources = []
    for run in runs:
        if not isinstance(run, str | os.PathLike):
            sources.append(_from_result(run))
        elif checkpoint is None or Path(run).resolve() != Path(checkpoint).resolve():
            sources.append(_from_checkpoint(Path(run), problem.space))  # Its own run is resumed.
    return replace(problem, prior=prior_from(problem.space, sources)), method


def _follower(problem: Problem, method: str | Method) -> str | Method:
    usual: Method = SuccessiveFidelities() if problem.fidelities.cheapest else Bayes()
    if objection := Bayes.info.objection(problem):
        raise ValueError(f"warm_start runs bayes, which {objection}. Give an earlier answer as x0.")
    if (named := find_method(method)) is None:
        return method if problem.curves else usual
    if not (isinstance(named, Bayes) or named.info is usual.info):
        raise ValueError(
            f"{named.info.name} cannot use warm_start. Use method='auto' or 'bayes', or give an "
            "earlier answer as x0."
        )
    return method


def _from_result(result: Any) -> Source:
    history = getattr(result, "history", None)
    if not isinstance(history, History):
        raise TypeError(
            "warm_start takes checkpoints' paths, and results of minimize that kept their history, "
            f"got {type(result).__name__}. For single points, use initial_points."
        )
    if history.fun.ndim > 1:
        raise ValueError("A result in warm_start has several objectives. Leave it out.")
    outcomes = []
    for each, cost in zip(history, history.cost, strict=True):
        steps = np.flatnonzero(np.isfinite(each.curve))
        curve = Curve(steps.astype(float), np.take(each.curve, steps)) if len(steps) else None
        share = cost if each.stopped or cost < 1 else None
        loss = _feasible(each.fun, each.constraints)
        outcomes.append(Outcome(loss, learning_curve=curve, share=share))
    return Source([variables(x) for x in history.x], ranks(outcomes), "A result in warm_start")


def _from_checkpoint(path: Path, space: Space) -> Source:
    name = f"The checkpoint {str(path)!r}"
    if not path.is_file():
        raise FileNotFoundError(f"{name} in warm_start is not a file. Check its path.")
    with path.open("rb") as file:
        header, events = Journal(path).read(file, read_event)
        searched = header is None or "space" in header.search
        results = [(event.x, event.record) for event in events if event.record] if searched else []
    if not searched or any(x is None for x, _ in results):
        raise ValueError(f"{name} does not hold its settings by name. Leave it out of warm_start.")
    # A choice that JSON cannot hold was stored as text, by which this space's own is known.
    choices = {
        (key, repr(describe(plain_variables({key: value})[key]))): value
        for key, axis in space.axes()
        if isinstance(axis, ListAxis)
        for value in axis.values
    }
    settings, outcomes = [], []
    for x, (_, _, _, outcome, level) in results:
        told = outcome.outputs or {}
        if len(told.get("objectives", ())) > 1:
            raise ValueError(f"{name} has several objectives. Leave it out of warm_start.")
        settings.append({k: choices.get((k, repr(describe(v))), v) for k, v in (x or {}).items()})
        loss = _feasible(outcome.value, told.get("constraints", ()))
        share = 1 / (1 + level) if level else outcome.share  # Only their order matters.
        outcomes.append(outcome._replace(value=loss, share=share))
    return Source(settings, ranks(outcomes), name)


def _feasible(loss: float, constraints: Iterable[float]) -> float:
    return math.inf if any(each > 0 for each in constraints) else loss
