"""dfo-tune's methods as the `method` of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from dfo_tune.api.minimize import minimize
from dfo_tune.api.scipy_options import (
    FOR_THE_METHOD,
    LIMITS,
    WITHOUT_COUNTERPART,
    read_limits,
    read_method_options,
)
from dfo_tune.checks import unknown_name
from dfo_tune.methods.base import Method
from dfo_tune.methods.base.endings import (
    CALLED_OFF,
    DIVERGED,
    INTERRUPTED,
    TARGET_REACHED,
    is_limit,
)
from dfo_tune.methods.registry import find_method, resolve_method
from dfo_tune.problem.arguments import read_problem
from dfo_tune.problem.spaces.box import read_bounds, read_vector

_KEYWORDS = inspect.signature(minimize).parameters
_DERIVATIVES = "jac", "hess", "hessp"


class _Status(IntEnum):
    SUCCESS = 0
    LIMIT = 1
    NOT_CONVERGED = 2
    NO_ANSWER = 3
    DIVERGED = 4
    STOPPED = 99


def scipy_method(method: str | Method = "auto") -> Callable[..., OptimizeResult]:
    """Wrap a method for `scipy.optimize.minimize`.

    `options` takes those of SciPy's methods, the keywords of `dfo_tune.minimize` and the method's
    own options. An iteration is `n + 1` evaluations, for `maxiter` and `nit`. Derivatives are
    ignored.

    As in SciPy, `success` needs convergence or the target. Otherwise `status` is 1 if a limit
    ended the run, 2 if it stalled, 3 if it has no finite and feasible answer, 4 if it diverged,
    and 99 if the callback or Ctrl-C stopped it.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> result = minimize(rosen, [-1.2, 1.0], method=scipy_method("nelder-mead"))
    >>> result.x.round(4).tolist(), result.success
    ([1.0, 1.0], True)
    """
    return partial(_solve, find_method(method))


def _solve(
    method: Method | None,
    fun: Callable[..., Any],
    x0: Any = None,
    args: tuple[Any, ...] = (),
    *,
    callback: Callable[..., object] | None = None,
    disp: bool = False,
    return_all: bool = False,
    initial_simplex: Any = None,
    **options: Any,
) -> OptimizeResult:
    if x0 is None:
        raise TypeError("scipy_method needs a start. Call scipy.optimize.minimize, with x0.")
    own = {} if method is None else method.get_params()
    known = [*own, *_KEYWORDS, *LIMITS, *FOR_THE_METHOD, *WITHOUT_COUNTERPART, *_DERIVATIVES]
    for name in options.keys() - known:
        raise unknown_name("option", name, known)
    if method is not None:
        chosen = {name: options.pop(name) for name in own.keys() & options.keys()}
        method = copy(method).set_params(**chosen)

    per_iteration = len(x0 := read_vector(x0, "x0")) + 1
    keywords = {name: value for name, value in options.items() if name in _KEYWORDS}
    keywords.setdefault("progress", bool(disp))
    keywords |= read_limits(options, per_iteration)
    keywords |= _starts(x0 if initial_simplex is None else initial_simplex, len(x0), keywords)
    path = [keywords["x0"]]

    def keep_path(result: OptimizeResult) -> None:
        if result.nfev % per_iteration == 0:
            path.append(result.x)

    callbacks = [keep_path] if return_all else []
    result = minimize(
        partial(_call_with_args, fun, args),
        method=_configured(method, options, keywords),
        callback=callbacks + ([] if callback is None else [_adapt_callback(callback)]),
        **keywords,
    )
    result.nit = math.ceil(result.nfev / per_iteration)
    result.status = int(_status(result))
    result.success = result.status == _Status.SUCCESS
    if return_all:
        result.allvecs = [*path[: result.nit], result.x]
    return result


def _starts(points: Any, n: int, keywords: dict[str, Any]) -> dict[str, Any]:
    """Give the keywords for a start or a simplex, which SciPy moves within the bounds."""
    points, bounds = np.atleast_2d(np.asarray(points, float)), keywords.get("bounds")
    if points.shape[1:] != (n,):
        raise ValueError(f"initial_simplex must have a row of {n} numbers for each vertex.")
    if bounds is not None:
        one_for_all = not isinstance(bounds, Bounds) and len(bounds := list(bounds)) == 1
        bounds = Bounds(*read_bounds(bounds * n if one_for_all else bounds, n))
        given, points = points, points.clip(bounds.lb, bounds.ub)
        if (given != points).any():
            message = "The start is outside the bounds, and was moved to the nearest point within."
            warnings.warn(message, OptimizeWarning, stacklevel=4)
    others = keywords.get("initial_points")
    starts = [*([] if others is None else others), *points[1:]]
    return {"x0": points[0], "bounds": bounds, "initial_points": starts}


def _configured(
    method: Method | None, options: dict[str, Any], keywords: dict[str, Any]
) -> str | Method:
    """Give the method with SciPy's options applied. For that, "auto" must make its choice now."""
    if not options.keys() & {*FOR_THE_METHOD, *WITHOUT_COUNTERPART}:
        return method or "auto"
    arguments = {name: parameter.default for name, parameter in _KEYWORDS.items()} | keywords
    names = inspect.signature(read_problem).parameters
    problem, _ = read_problem(**{name: arguments[name] for name in names})
    chosen = resolve_method(method or "auto", replace(problem, budget=keywords["max_evals"]))
    settings = read_method_options(options, chosen, problem)
    return chosen.set_params(**settings) if settings else method or "auto"


def _status(result: OptimizeResult) -> _Status:
    if result.message in (CALLED_OFF, INTERRUPTED):
        return _Status.STOPPED
    if result.message == DIVERGED:
        return _Status.DIVERGED
    if not result.success:
        return _Status.NO_ANSWER
    if result.converged or result.message == TARGET_REACHED:
        return _Status.SUCCESS
    return _Status.LIMIT if is_limit(result.message) else _Status.NOT_CONVERGED


def _call_with_args(fun: Callable[..., Any], args: tuple[Any, ...], *point_and_seed: Any) -> Any:
    return fun(*point_and_seed, *args)


def _adapt_callback(callback: Callable[..., object]) -> Callable[[OptimizeResult], object]:
    """Follow SciPy, where the callback's parameters say whether it gets x, the result or both."""
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # Some built-in functions have no signature.
        return lambda result: callback(result.x)
    if set(parameters) == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    required = [each for each in parameters.values() if each.default is each.empty]
    if sum(each.kind <= each.POSITIONAL_OR_KEYWORD for each in required) == 2:
        return lambda result: callback(result.x, result)
    return lambda result: callback(result.x)
