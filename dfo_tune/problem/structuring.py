"""From the `structure` argument to a problem that has one."""

from dataclasses import replace
from numbers import Integral
from typing import Any, get_args

import numpy as np
from scipy import sparse

from dfo_tune.problem.constraints.algebraic import Constraints
from dfo_tune.problem.nested_space import NestedSpace
from dfo_tune.problem.problem import Problem, Structure
from dfo_tune.problem.spaces.box import Box
from dfo_tune.problem.spaces.convex import ConvexSpace
from dfo_tune.problem.spaces.space import Space
from dfo_tune.problem.structure import forms
from dfo_tune.problem.structure.outer import (
    ROBUST,
    Absolute,
    Given,
    Greatest,
    Largest,
    Squares,
    Total,
)
from dfo_tune.types import Indices, Mask


def read_structure(given: Any, problem: Problem) -> Structure:
    """Check a structure against a problem, and put it in the terms of the problem's points."""
    if given is None:
        return Structure()
    kinds = get_args(forms.AnyStructure)
    if (kind := next((each.__name__ for each in kinds if isinstance(given, each)), None)) is None:
        names = ", ".join(each.__name__ for each in kinds)
        raise TypeError(f"structure must be one of {names}; got {given!r:.80}.")
    if not problem.returned.plain:
        raise ValueError(f"{kind} takes one objective, and no constraints that it measures.")
    match given:
        case forms.Residuals(loss, f_scale):
            squares = Squares(loss, float(f_scale)) if loss in ROBUST else Squares()
            return Structure(kind, {"absolute": Absolute(), "max": Largest()}.get(loss, squares))
        case forms.Composite(outer):
            greatest = any(outer is each for each in (max, np.max, np.amax))
            return Structure(kind, Greatest() if greatest else Given(outer))
        case forms.Elements(variables):
            return Structure(kind, Total(), _read_elements(variables, _free(problem.space, kind)))
        case forms.SparseHessian(pattern):
            return Structure(kind, pairs=_read_pattern(pattern, _free(problem.space, kind)))
    if problem.noise != "none":
        raise ValueError(
            f"{kind} needs a function without noise. Fix its seeds, or let it average over some."
        )
    return Structure(kind)


def nest(outer: Problem, inner: Problem) -> Problem:
    """Give the problem whose points are pairs."""
    levels = replace(outer, structure=Structure()), inner
    space = NestedSpace(*levels)
    starts = space.join(np.array(outer.starts or [outer.x0]), inner.x0)
    return Problem(space, Constraints((), space), tuple(starts), structure=outer.structure)


def _free(space: Space, kind: str) -> Mask:
    """Mark the entries of `x` that have a coordinate."""
    if isinstance(space, Box):
        return space.free
    if isinstance(space, ConvexSpace):
        return np.ones(space.n, bool)
    raise ValueError(f"{kind} refers to the entries of an array. Give x0 or bounds, not names.")


def _read_elements(variables: Any, free: Mask) -> tuple[Indices, ...]:
    try:
        elements = [list(element) for element in variables]
    except TypeError:
        elements = []
    if not elements:
        raise TypeError(f"Elements needs a list of indices for each term, got {variables!r:.80}.")
    for i, element in enumerate(elements):
        for index in element:
            if isinstance(index, bool) or not isinstance(index, Integral):
                raise TypeError(f"Element {i} must list indices of x, but has {index!r:.80}.")
            if not 0 <= int(index) < len(free):
                raise ValueError(
                    f"Element {i} has the index {index}, but those of x are 0 to {len(free) - 1}."
                )
    coordinates = free.cumsum() - 1
    indices = (np.unique(np.array(element, np.intp)) for element in elements)
    return tuple(coordinates[each[free[each]]] for each in indices)


def _read_pattern(pattern: Any, free: Mask) -> Indices:
    """Give the rows and the columns of the entries on and above the diagonal."""
    try:
        matrix = pattern if sparse.issparse(pattern) else np.array(pattern, float)
    except (TypeError, ValueError):
        raise TypeError(f"The Hessian's pattern must be a matrix, got {pattern!r:.80}.") from None
    if matrix.shape != (n := len(free), n):
        raise ValueError(
            f"The Hessian's pattern has the shape {matrix.shape}, but x has {n} variables. "
            f"Give a matrix of {n} by {n}."
        )
    entries = np.hstack([matrix.nonzero(), np.diag_indices(n)])
    entries = np.sort(entries[:, free[entries].all(axis=0)], axis=0)
    return np.unique((free.cumsum() - 1)[entries], axis=1)
