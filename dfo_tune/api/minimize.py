"""`minimize`: hand over a function, and get back its best point."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, Literal

from scipy.optimize import OptimizeResult

from dfo_tune.api.function_run import Callback, finish, read_callbacks
from dfo_tune.api.warm_start import EarlierRun, warm_started
from dfo_tune.checks import check_function, unknown_name
from dfo_tune.engine.checkpoint.journal import stored_header
from dfo_tune.engine.checkpoint.locks import claimed
from dfo_tune.engine.limits import Limits
from dfo_tune.engine.objective import Caller
from dfo_tune.engine.run import TRAININGS, Run, Seed
from dfo_tune.engine.session import window_for
from dfo_tune.engine.trainings import UndeclaredTrainingError, is_training, needs_seed
from dfo_tune.engine.workers.pool import read_placement
from dfo_tune.methods.base import Method
from dfo_tune.problem.arguments import read_problem
from dfo_tune.problem.structure.forms import AnyStructure, InnerProblem
from dfo_tune.types import Noise


def minimize(
    fun: Callable[..., Any],
    x0: Any = None,
    *,
    bounds: Any = None,
    space: Any = None,
    x_scale: Any = None,
    method: str | Method = "auto",
    noise: Noise = "none",
    n_samples: int | None = None,
    constraints: Any = (),
    n_objectives: int = 1,
    n_constraints: int = 0,
    structure: AnyStructure | None = None,
    fidelities: Any = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    patience: int | None = None,
    initial_points: Sequence[Any] | None = None,
    initial_values: Sequence[Any] | None = None,
    warm_start: EarlierRun | Sequence[EarlierRun] | None = None,
    on_error: Literal["raise", "continue"] = "raise",
    n_jobs: int | None = 1,
    executor: Executor | None = None,
    eval_timeout: float | None = None,
    seed: Seed = None,
    callback: Callback | Sequence[Callback] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    keep_history: bool = True,
    progress: bool = False,
) -> OptimizeResult:
    """Minimize a function, or its mean if it is noisy, without derivatives.

    Parameters
    ----------
    fun : callable
        Called as `fun(x)`, or as `fun(x, seed)` under `noise="seeded"`. `x` is an array, or a
        dict for named parameters. NaN or an infinity marks a failed evaluation. It may be a
        generator that yields its loss at each checkpoint of a training. The last is its value,
        and a hopeless training is closed early. One that takes a seed implies `noise="seeded"`.
    x0 : array-like or dict, optional
        The first point to try.
    bounds : sequence of (low, high) or scipy.optimize.Bounds, optional
        Bounds on an array. None stands for no bound.
    space : dict, list of dicts, Ball, ProbabilitySimplex or ConvexSet, optional
        Named parameters, each a `Float`, `Int`, `Choice`, list or SciPy distribution; or a
        convex set of arrays.
    x_scale : float or array-like, optional
        About how far each variable must move to matter. By default it is the width of its bounds,
        or without them is found by a few evaluations around `x0`.
    method : str or method object, default="auto"
        A name from `list_methods`, or an object such as `SPSA(step=0.1)`.
    noise : {"none", "random", "seeded"}, default="none"
        Whether calls at one point differ, and whether a seed controls how.
    n_samples : int, optional
        Makes a seeded objective a finite sum: the mean of `fun(x, i)` over `i in range(n_samples)`.
    constraints : constraint or list of constraints, optional
        Cheap ones in SciPy's forms, or functions that say whether an `x` is allowed. `fun` never
        sees one broken, unless it is `Relaxable`. Each `MeasuredConstraint` is one that it returns.
    n_objectives : int, default=1
        With more than one, `fun` returns a sequence of that many values to minimize.
    n_constraints : int, default=0
        The number of constraints that `fun` itself measures. With any, it returns a pair: its
        value or values, and the constraints' values, which should be at most zero.
    structure : Residuals, Composite, Elements, SparseHessian, WorstCase or InnerProblem, optional
        The objective's form, which can save most of the evaluations. Each class says how `fun` is
        called and what it returns.
    fidelities : list, Int, Float or dict, optional
        Amounts of effort, such as epochs, of which `fun` then takes one as its last argument. A
        call's cost is in proportion, unless a dict gives each fidelity's. The costliest is the true
        objective, and the answer is always measured there.
    max_evals : int, optional
        The most calls of `fun`, of which a cheaper or stopped one counts as its share of the
        full cost. Without this or `max_time`, the method's default applies.
    max_time : float, optional
        Seconds after which to end. A call that has begun is not cut short.
    target : float, optional
        Stop at a value this low.
    patience : int, optional
        Stop after this many evaluations without improvement.
    initial_points : sequence, optional
        More points to start from, such as an earlier result's `history.x`.
    initial_values : sequence, optional
        What `fun` returned there, which then costs no evaluation; None where it is not known.
    warm_start : result, path or list of them, optional
        Earlier runs on related problems, as results or checkpoints, which are only read. Their
        spaces need only overlap with this one, and their values may have another scale. The search
        begins where they did well, and follows them as far as its own results agree. It needs a
        bounded space and one objective, and "auto" then chooses a Bayesian method.
    on_error : {"raise", "continue"}, default="raise"
        What to do when `fun` raises. "raise" passes the exception on, with the result so far
        as its `partial_result`. "continue" records a failed evaluation.
    n_jobs : int, default=1
        The number of joblib workers, or -1 for all cores. With an executor, its size.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to evaluate. It is not shut down.
    eval_timeout : float, optional
        Seconds after which one call is ended, and counts as failed. Calls then run in processes
        of their own.
    seed : int or numpy.random.Generator, optional
        The same seed and number of workers give the same run. Only "async-pattern-search" with
        several workers, and `Bayes` with more than 8, also depend on their timing.
    callback : callable or list of callables, optional
        Called after each evaluation with the result so far. Returning True or raising
        StopIteration stops the run.
    checkpoint : path, optional
        A file that records each evaluation. The same call resumes from it, also with a
        larger budget.
    keep_history : bool, default=True
        If false, the result's `history` is None. Gradient-estimate methods and finite-arm
        bandits then run in constant memory.
    progress : bool, default=False
        Show a progress bar.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `fun`, `stderr`, `interval`, `nfev`, `success`, `converged`, `message`, `method`
        and `history`. `success` says that there is a finite and feasible answer, even if the
        budget ended the run; `converged`, that it also passed our own test of stationarity.
        Without noise, `x` is the best point seen. With noise it is the method's recommendation,
        and `fun` and `stderr` come from fresh evaluations there and the rare events nearby.
        `interval` is a 95% confidence interval `(low, high)` for the true mean at `x`.
        Ctrl-C and SIGTERM return the result so far.
        With several objectives, `x` is a list of the Pareto front's points, and `fun`, `stderr`
        and both ends of `interval` have a row for each; `hypervolume` is what they dominate below
        the point `reference`.
        With fidelities or trainings, `cost` is the budget that was used.
        With constraints, `maxcv` is the answer's worst violation.
        Where `fun` returns a vector, `components` is the answer's and `jac` its estimated Jacobian.
        In a nested problem, `inner` is the answer's worst case or inner solution. "multistart" and
        "glods" list the distinct minima that they found in `xl`, with their values in `funl`.

    Examples
    --------
    >>> result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 2) ** 2, [0.0, 0.0])
    >>> result.x.round(4).tolist(), result.method
    ([1.0, -2.0], 'local-portfolio')
    """
    if on_error not in ("raise", "continue"):
        raise unknown_name("on_error", on_error, ["raise", "continue"])
    check_function("fun", fun)
    callbacks = read_callbacks(callback)
    trains = is_training(fun) and structure is None and n_objectives == 1
    if trains and noise == "none" and fidelities is None and needs_seed(fun):
        noise = "seeded"
    problem, known = read_problem(
        x0,
        bounds,
        space,
        constraints,
        noise,
        n_samples,
        n_objectives,
        n_constraints,
        initial_points,
        initial_values,
        structure,
        fidelities,
        x_scale,
    )
    limits = Limits(max_evals, max_time, target, patience)
    placement = read_placement(n_jobs, executor, eval_timeout)
    functions = (fun, structure.fun) if isinstance(structure, InnerProblem) else (fun,)

    def search(curves: bool) -> OptimizeResult:
        posed = problem.with_curves() if curves else problem
        posed, chosen = warm_started(posed, method, warm_start, checkpoint)
        caller = Caller(
            functions, posed.returned, posed.structure.outer, on_error == "continue", curves
        )
        run = Run(
            posed,
            chosen,
            limits,
            seed=seed,
            window=window_for(placement.n_workers),
            known=known,
            checkpoint=checkpoint,
            identity=getattr(fun, "checkpoint_identity", None),  # Set by the integrations.
            keep_history=keep_history,
        )
        return finish(run, caller, placement, callbacks, progress)

    with claimed(checkpoint):
        stored = stored_header(checkpoint)
        try:
            return search(trains or (stored is not None and TRAININGS in stored.search))
        except UndeclaredTrainingError as error:  # A lambda shows it only when it is called.
            if stored is not None or vars(error)["partial_result"].nfev:
                raise
        if checkpoint is not None:
            os.truncate(checkpoint, 0)  # It holds no result yet.
        return search(curves=True)
