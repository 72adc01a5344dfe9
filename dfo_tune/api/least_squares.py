"""`least_squares`: hand over residuals, and get back the best fit."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from dfo_tune.api.minimize import minimize
from dfo_tune.checks import check_function
from dfo_tune.problem.structure.forms import Residuals


def least_squares(
    residuals: Callable[..., Any],
    x0: Any = None,
    *,
    loss: str = "squares",
    f_scale: float = 1.0,
    **options: Any,
) -> OptimizeResult:
    """Bring a vector of residuals near zero, without derivatives.

    Modelling each residual takes far fewer evaluations than minimizing their loss would.

    Parameters
    ----------
    residuals : callable
        Called as `minimize` calls its function. It returns a list or an array, of one length at
        every call. NaN or an infinity anywhere in it marks a failed evaluation.
    x0 : array-like or dict, optional
        The first point to try.
    loss : {"squares", "absolute", "max", "soft_l1", "huber", "cauchy", "arctan"}
        Half the sum of squares, which SciPy calls "linear"; the sum of the absolute values; the
        largest of them; or one of SciPy's robust losses, which discount outliers.
    f_scale : float, default=1
        The size past which a robust loss takes a residual for an outlier.
    **options
        Any keyword of `minimize`. As there, `bounds` has a (low, high) pair for each variable.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize`, so `fun` is the loss. `residuals` are those at `x`, or under noise
        their mean. `jac` is their estimated Jacobian, with a row for each. It is None for named
        parameters, past 1,000 variables, without a history, or before `n + 1` evaluations.

    Examples
    --------
    >>> import numpy as np
    >>> t = np.arange(5.0)
    >>> fit = least_squares(lambda x: x[0] * np.exp(-x[1] * t) - 3 * np.exp(-t / 2), [1, 1])
    >>> fit.x.round(6), fit.jac.shape
    (array([3. , 0.5]), (5, 2))
    """
    check_function("residuals", residuals)
    return minimize(residuals, x0, structure=Residuals(loss, f_scale), **options)
