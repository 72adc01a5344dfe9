"""The options of SciPy's own minimizers, put in the terms of `minimize` and of our methods."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from dfo_tune.checks import check_between, check_count
from dfo_tune.methods.base import Method
from dfo_tune.problem.problem import Problem

_EVALUATIONS = "maxfev", "maxfun"
_FIRST_STEPS = "rhobeg", "initial_tr_radius", "initial_trust_radius"
_LAST_STEPS = "xatol", "xtol", "final_tr_radius"
_ACCURACIES = "fatol", "ftol", "gtol", "xrtol"
_FINEST = 1e-15  # SciPy takes a tolerance of zero, for as fine as can be.

LIMITS = (*_EVALUATIONS, "maxiter", "f_target")
FOR_THE_METHOD = ("tol", *_FIRST_STEPS, *_LAST_STEPS, *_ACCURACIES)
# These tune the inner workings of one of SciPy's algorithms.
WITHOUT_COUNTERPART = (
    *("accuracy", "adaptive", "barrier_tol", "c1", "c2", "catol", "direc", "eps", "eta"),
    *("factorization_method", "feasibility_tol", "finite_diff_rel_step", "hess_inv0", "inexact"),
    *("initial_barrier_parameter", "initial_barrier_tolerance", "initial_constr_penalty"),
    *("iprint", "maxCGit", "max_trust_radius", "maxcor", "maxls", "mesg_num", "minfev", "norm"),
    *("offset", "rescale", "scale", "sparse_jacobian", "stepmx", "verbose", "workers"),
)


def read_limits(options: Mapping[str, Any], per_iteration: int) -> dict[str, Any]:
    """Give the keywords of `minimize` for the limits among some options, its own included."""
    sizes = dict.fromkeys([*_EVALUATIONS, "max_evals"], 1) | {"maxiter": per_iteration}
    budgets = [
        max(check_count(name, options[name], least=0) * size, 1)
        for name, size in sizes.items()
        if options.get(name) not in (None, math.inf)
    ]
    limits: dict[str, Any] = {"max_evals": min(budgets, default=None)}
    if options.get("f_target") not in (None, -math.inf):
        limits["target"] = options["f_target"]
    return limits


def read_method_options(
    options: Mapping[str, Any], method: Method, problem: Problem
) -> dict[str, float]:
    """Give a method's `step` and `tolerance`, and warn of the options that it cannot follow.

    SciPy's lengths are in the units of x. Our methods end by the length of their steps, so a
    tolerance on values or gradients can only shorten the last one.
    """
    own, unit = method.get_params(), float(np.max(problem.space.units())) or 1.0
    given = {name: options[name] for name in FOR_THE_METHOD if options.get(name) is not None}
    settings: dict[str, float] = {}
    used: set[str] = set()
    if "step" in own and (names := given.keys() & _FIRST_STEPS):
        settings["step"] = min(check_between(name, given[name]) for name in names) / unit
        used |= names
    if "tolerance" in own and (names := given.keys() - _FIRST_STEPS):
        asked = {name: check_between(name, given[name] or _FINEST) for name in names}
        lengths = [asked[name] / unit for name in names & set(_LAST_STEPS)]
        last = min(lengths, default=asked.get("tol", own["tolerance"]))
        settings["tolerance"] = min([last, *(asked[name] for name in names & set(_ACCURACIES))])
        used |= names
    if ignored := sorted((given.keys() - used) | (options.keys() & WITHOUT_COUNTERPART)):
        warnings.warn(
            f"{method.info.name} has no counterpart of SciPy's {', '.join(ignored)}, and runs "
            f"without. Its own options are {', '.join(own) or 'none'}.",
            OptimizeWarning,
            stacklevel=5,
        )
    return settings
