"""dfo-tune's methods as the `method` of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from dfo_tune.checks import unknown_name
from dfo_tune.functional import minimize
from dfo_tune.methods.protocol import Method
from dfo_tune.methods.registry import find_method

_SCIPY_NAMES = {"maxfev": "max_evals", "maxfun": "max_evals", "maxiter": "max_evals"}


def scipy_method(method: str | Method = "auto") -> Callable[..., OptimizeResult]:
    """Wrap a method for `scipy.optimize.minimize`.

    `options` takes the keywords of `dfo_tune.minimize` and the method's own options. SciPy's
    `maxfev`, `maxfun` and `maxiter` all limit evaluations, and `disp` shows the progress bar.
    `tol` sets the method's `tolerance` if it has one. Derivatives are ignored.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen
    >>> result = minimize(rosen, [-1.2, 1.0], method=scipy_method("nelder-mead"))
    >>> result.x.round(4).tolist()
    [1.0, 1.0]
    """
    return partial(_solve, find_method(method))


def _solve(
    method: Method | None,
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    callback: Callable[..., object] | None = None,
    tol: float | None = None,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    keywords = inspect.signature(minimize).parameters
    own = {} if method is None else method.get_params()
    settings: dict[str, Any] = {"progress": bool(disp)}
    if tol is not None and "tolerance" in own:
        own["tolerance"] = tol
    for name, value in options.items():
        if name in own:
            own[name] = value
        elif name in keywords:
            settings[name] = value
        elif name in _SCIPY_NAMES:
            if value is not None:
                settings["max_evals"] = min(value, settings.get("max_evals") or value)
        elif name not in ("jac", "hess", "hessp"):
            raise unknown_name("option", name, [*own, *keywords, *_SCIPY_NAMES])
    result = minimize(
        partial(_call_with_args, fun, args),
        x0,
        method="auto" if method is None else copy(method).set_params(**own),
        callback=None if callback is None else _adapt_callback(callback),
        **settings,
    )
    result.status, result.nit = int(not result.success), result.nfev
    return result


def _call_with_args(fun: Callable[..., Any], args: tuple[Any, ...], *point_and_seed: Any) -> Any:
    return fun(*point_and_seed, *args)


def _adapt_callback(callback: Callable[..., object]) -> Callable[[OptimizeResult], object]:
    """Follow SciPy: a callback gets the result only if its parameter has this name, else x."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # Some built-in functions have no signature.
        wants_result = False
    if wants_result:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)
