"""From the arguments of `minimize` and `Optimizer` to a problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from dfo_tune.checks import check_count, read_components, unknown_name
from dfo_tune.problem.constraints.algebraic import Constraints, listed
from dfo_tune.problem.constraints.kinds import MeasuredConstraint
from dfo_tune.problem.constraints.measurements import Measurements
from dfo_tune.problem.fidelities import read_fidelities
from dfo_tune.problem.problem import Outputs, Problem
from dfo_tune.problem.spaces.box import Box
from dfo_tune.problem.spaces.convex import BallSpace, ConvexSpace, ProjectedSpace, SimplexSpace
from dfo_tune.problem.spaces.parameters import ParameterSpace
from dfo_tune.problem.spaces.sets import Ball, ConvexSet, ProbabilitySimplex
from dfo_tune.problem.spaces.space import Space
from dfo_tune.problem.structure.forms import InnerProblem, WorstCase
from dfo_tune.problem.structuring import nest, read_structure
from dfo_tune.types import Array, Noise

Known = list[tuple[Array, Any]]  # Points, each with what the objective returned there.


def read_problem(
    x0: Any,
    bounds: Any,
    space: Any,
    constraints: Any,
    noise: Noise,
    n_samples: int | None,
    n_objectives: int,
    n_constraints: int,
    initial_points: Sequence[Any] | None,
    initial_values: Sequence[Any] | None,
    structure: Any = None,
    fidelities: Any = None,
    x_scale: Any = None,
) -> tuple[Problem, Known]:
    """Give the problem, and the feasible points whose values the user already knows."""
    if noise not in get_args(Noise):
        raise unknown_name("noise", noise, get_args(Noise))
    points = [] if initial_points is None else list(initial_points)
    values = [None] * len(points) if initial_values is None else list(initial_values)
    if len(values) != len(points):
        raise ValueError(
            f"There are {len(points)} initial_points but {len(values)} initial_values. "
            "Give a value for each point, with None where it is not known."
        )
    if x0 is not None:
        points, values = [x0, *points], [None, *values]
    encoding = _read_space(points[0] if points else None, bounds, space, x_scale)
    rules, measurements = _read_constraints(constraints, n_constraints, encoding)
    if rules and isinstance(encoding, ConvexSpace):
        raise ValueError(
            "A convex set takes no further constraints. Give it as bounds and constraints too, or "
            "give a ConvexSet that projects onto all of them."
        )
    n_rows = measurements.n_rows if measurements else 0
    outputs = Outputs(check_count("n_objectives", n_objectives), n_rows)
    n_samples = _read_samples(noise, n_samples, values)
    problem = Problem(encoding, rules, noise=noise, n_samples=n_samples, outputs=outputs)
    problem = replace(problem, measurements=measurements, fidelities=read_fidelities(fidelities))
    if structure is not None and fidelities is not None:
        raise ValueError("No method uses both a structure and fidelities. Leave out one of them.")
    problem = replace(problem, structure=read_structure(structure, problem))
    outer, nested = problem.structure.outer, problem.structure.nested
    if nested and any(value is not None for value in values):
        raise ValueError("A nested problem has no value at x alone. Leave out initial_values.")

    starts, known, plain = [], [], problem.returned.plain
    for point, value in zip(map(encoding.encode, points), values, strict=True):
        if value is None:
            starts.append(rules.first_feasible(point))
        else:
            known.append((point, float(value) if plain and not outer else value))
    if plain and (usable := [each for each in known if rules.hold_at(each[0])]):
        losses = np.array([outer(read_components(v)) if outer else v for _, v in usable])
        starts.append(usable[np.where(np.isfinite(losses), losses, np.inf).argmin()][0])
    elif points and not starts:
        starts.append(rules.first_feasible(encoding.encode(points[0])))
    problem = replace(problem, starts=tuple(starts))
    probes = problem.returned.plain and not (rules or nested or problem.fidelities.cheapest)
    if probes and isinstance(encoding, Box) and encoding.guessed.any():
        problem = replace(problem, guessed=encoding.guessed)
    return nest(problem, _read_inner(structure)) if nested else problem, known


def _read_constraints(
    given: Any, n_measured: int, space: Space
) -> tuple[Constraints, Measurements | None]:
    """Sort the cheap constraints from those that the objective measures."""
    kinds = [each for each in listed(given) if isinstance(each, MeasuredConstraint)]
    cheap = [each for each in listed(given) if not isinstance(each, MeasuredConstraint)]
    if check_count("n_constraints", n_measured, 0) and kinds and n_measured != len(kinds):
        raise ValueError(
            f"n_constraints is {n_measured}, but constraints has {len(kinds)} of the kind "
            "MeasuredConstraint. Give one of those for each, and leave out n_constraints."
        )
    kinds = kinds or [MeasuredConstraint()] * n_measured
    return Constraints(cheap, space), Measurements(kinds, Constraints((), space)) if kinds else None


def _read_inner(structure: WorstCase | InnerProblem) -> Problem:
    if isinstance(structure, InnerProblem):
        start, given, is_space = structure.z0, structure.bounds, False
    else:
        start, given = None, structure.uncertainty
        is_space = isinstance(given, Mapping | Ball | ProbabilitySimplex)
    try:
        space = _read_space(start, *((None, given) if is_space else (given, None)))
        starts = () if start is None else (space.encode(start),)
    except (TypeError, ValueError) as error:
        need = "WorstCase needs a bounded set; for a few scenarios, use Composite(max)."
        where = need if isinstance(structure, WorstCase) else "In InnerProblem, x0 is z0."
        raise type(error)(f"{error} ({where})") from None
    return Problem(space, Constraints((), space), starts)


def _read_space(start: Any, bounds: Any, space: Any, x_scale: Any = None) -> Space:
    if space is None and start is None and bounds is None:
        raise ValueError("There is nothing to search. Give x0, bounds or space.")
    if space is None:
        return Box(start, bounds, x_scale)
    if x_scale is not None:
        raise ValueError("A space tells its own scales. Leave out x_scale, or give x0 or bounds.")
    if bounds is not None:
        raise ValueError("Give bounds for an array, or space for anything else, not both.")
    if isinstance(space, Ball):
        return BallSpace(space)
    if isinstance(space, ProbabilitySimplex):
        return SimplexSpace(space)
    return ProjectedSpace(space, start) if isinstance(space, ConvexSet) else ParameterSpace(space)


def _read_samples(noise: Noise, n_samples: int | None, values: list[Any]) -> int | None:
    if n_samples is None:
        return 1 if noise == "none" else None
    if noise != "seeded":
        raise ValueError('With n_samples, fun is called as fun(x, i). Give noise="seeded" too.')
    if any(value is not None for value in values):
        raise ValueError(
            "With n_samples, one value does not tell a mean. Leave out initial_values."
        )
    return check_count("n_samples", n_samples)
