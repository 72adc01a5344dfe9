"""Reading `warm_start`: earlier results and checkpoints, as advice for a new run."""

import json
import math
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from dfo_tune.engine.checkpoint.events import plain_variables, read_event
from dfo_tune.engine.checkpoint.journal import Journal
from dfo_tune.engine.history import History, Record, variables
from dfo_tune.methods.base import Method, Problem
from dfo_tune.methods.bayesian.bayes import Bayes
from dfo_tune.methods.bayesian.rank_model import ranks
from dfo_tune.methods.bayesian.transfer import Source, prior_from
from dfo_tune.methods.portfolios.successive_fidelities import SuccessiveFidelities
from dfo_tune.methods.registry import find_method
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
    prior = prior_from(problem.space, sources)
    allowed = filter(problem.constraints.hold_at, map(problem.project, prior.portfolio))
    return replace(problem, prior=prior._replace(portfolio=tuple(allowed))), method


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
    if not isinstance(history := getattr(result, "history", None), History):
        raise TypeError(
            "warm_start takes checkpoints' paths, and results of minimize that kept their history, "
            f"got {type(result).__name__}. For single points, use initial_points."
        )
    return _source(list(map(variables, history.x)), history._records, "A result in warm_start")


def _from_checkpoint(path: Path, space: Space) -> Source:
    label = f"The checkpoint {str(path)!r} in warm_start"
    if not path.is_file():
        raise FileNotFoundError(f"{label} is not a file. Check its path.")
    with path.open("rb") as file:
        header, events = Journal(path).read(file, read_event)
        if header is not None and "space" not in header.search:
            raise ValueError(f"{label} is a policy search's. Leave it out.")
        results = [(event.x, event.record) for event in events if event.record]
    records = [record for _, record in results]
    if header is None or header.search["space"] == json.loads(json.dumps(space.describe())):
        return _source([variables(space.decode(each.point)) for each in records], records, label)
    if any(x is None for x, _ in results):
        raise ValueError(f"{label} has another space, and names no variables. Leave it out.")
    # A choice that JSON cannot hold was stored as text, by which this space's own is known.
    choices = {
        (name, repr(describe(plain_variables({name: value})[name]))): value
        for name, axis in space.axes()
        if isinstance(axis, ListAxis)
        for value in axis.values
    }
    settings = [
        {name: choices.get((name, repr(describe(value))), value) for name, value in x.items()}
        for x, _ in results
        if x is not None
    ]
    return _source(settings, records, label)


def _source(settings: list[dict[str, Any]], records: list[Record], label: str) -> Source:
    outcomes = []
    for *_, outcome, level in records:
        told = outcome.outputs or {}
        if len(told.get("objectives", ())) > 1:
            raise ValueError(f"{label} has several objectives. Leave it out.")
        if any(each > 0 for each in told.get("constraints", ())):
            outcome = outcome._replace(value=math.inf)
        outcomes.append(outcome._replace(share=1 / (1 + level)) if level else outcome)
    return Source(settings, ranks(outcomes), label)
