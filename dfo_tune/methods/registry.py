"""The methods by name."""

from collections.abc import Callable
from dataclasses import replace

from dfo_tune.checks import unknown_name
from dfo_tune.methods import catalog
from dfo_tune.methods.auto import choose
from dfo_tune.methods.base import Method, MethodInfo, Problem
from dfo_tune.methods.jobs import JOBS, MINIMIZE, Job
from dfo_tune.moved import RENAMED_METHODS

METHODS: dict[str, type[Method]] = {
    each.info.name: each
    for each in vars(catalog).values()
    if isinstance(each, type) and issubclass(each, Method)
}

_SUGGESTIONS = 3
_FAMILIAR = dict.fromkeys(["nelder-mead", "cma-es", "spsa", "bayes"])
_KNOWN_ELSEWHERE = {
    **dict.fromkeys(["bfgs", "cg", "l-bfgs-b", "lbfgs", "tnc"], "fd-lbfgs"),
    **dict.fromkeys(["bobyqa", "newuoa"], "trust-region"),
    **dict.fromkeys(["cobyqa", "slsqp", "trust-constr"], "sqp-trust-region"),
    **dict.fromkeys(["gp", "tpe"], "bayes"),
    **dict.fromkeys(["lm", "trf", "dogbox"], "levenberg-marquardt"),
    "cobyla": "linear-models",
    "differential_evolution": "cma-es",
    "powell": "line-search",
}


def list_methods(job: str | None = None) -> list[MethodInfo]:
    """List the methods, each with its name, its family and what it can handle.

    Parameters
    ----------
    job : {"sklearn", "optuna", "policy", "attack"}, optional
        List what `method=` takes in `DFOSearchCV`, `DFOSampler`, `PolicySearch` or `attack`, each
        with its `condition` there. A job's own methods come first, and their family is the job.
        By default the methods are those of `minimize`.

    Examples
    --------
    >>> [method.name for method in list_methods() if method.family == "model_based"]
    ['trust-region', 'rbf-trust-region', 'wedge']
    >>> {method.name: method.condition for method in list_methods(job="policy")}["bayes"]
    'up to 200 weights'
    """
    if job is None:
        return [method.info for method in METHODS.values()]
    if (found := JOBS.get(name := str(job).lower())) is None:
        raise unknown_name("job", job, JOBS)
    own = [MethodInfo(each, name, condition=about.condition) for each, about in found.own.items()]
    able = [method() for method in METHODS.values() if not found.lacks(method.info)]
    return own + [replace(each.info, condition=found.condition_for(each)) for each in able]


def summary(name: str) -> str:
    """Say in a line what a method does, whether it is one of `minimize` or a job's own."""
    owner = _owner(name)
    return owner.own[name].summary if owner else str(METHODS[name].__doc__).partition("\n")[0]


def _owner(name: str) -> Job | None:
    return next((job for job in JOBS.values() if name in job.own), None)


def find_method(method: str | Method, job: Job = MINIMIZE) -> Method | None:
    """Give the method object for a `method=` argument, or None for "auto"."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or an object such as Bayes(), got {method!r}.")
    name = method.lower()
    if name == "auto" or name in METHODS:
        return None if name == "auto" else METHODS[name]()
    names = [each for each in _FAMILIAR | METHODS if not job.lacks(METHODS[each].info)]
    call = f'list_methods(job="{job.name}")' if job.name else "list_methods()"
    listing = f"{call} gives them all."
    if (ours := RENAMED_METHODS.get(name)) is not None:
        raise ValueError(f"The method {method!r} is now called {ours!r}.")
    if (ours := _KNOWN_ELSEWHERE.get(name)) in names:
        raise ValueError(f"Unknown method {method!r}. The nearest to it here is {ours!r}.")
    if owner := _owner(name):
        where = f"{owner.caller} ({owner.own[name].condition})"
        raise ValueError(f"{name} is a method of {where}. Use 'auto' or another; {listing}")
    raise unknown_name("method", method, ["auto", *job.own, *names], listing)


def resolve_method(
    method: str | Method,
    problem: Problem,
    job: Job = MINIMIZE,
    auto: Callable[[Problem], Method] = choose,
) -> Method:
    """Give the method that will run, or raise ValueError if it cannot solve the problem."""
    method = find_method(method, job) or auto(problem)
    check_method(method, job, lambda _: problem, auto)
    return method


def check_method(
    method: Method,
    job: Job,
    pose: Callable[[Method], Problem],
    auto: Callable[[Problem], Method] | None = None,
) -> None:
    """Refuse a method that cannot solve the problem that a job poses it, and name a few that can.

    Those are its own variants, or familiar ones. Without `auto`, the job's default is no one
    method, and always works.
    """
    method.check()
    if not (objection := job.objection(method, problem := pose(method))):
        return
    others = [METHODS[name]() for name in _FAMILIAR | METHODS]
    able = [each.info for each in others if not job.objection(each, pose(each))]
    able.sort(key=lambda info: problem.noisy and not info.noise)
    able.sort(key=lambda info: not info.name.endswith(f"-{method.info.name}"))
    default, choice = "Use method='auto'.", auto and auto(problem)
    if choice:
        works = not choice.objection(problem)
        default = f"method='auto' would use {choice.info.name}." if works else ""
        able = [info for info in able if info.name != choice.info.name]
    names = ", ".join(info.name for info in able[:_SUGGESTIONS])
    advice = default + (names and f" Or try {names}.") if default else names and f"Try {names}."
    raise ValueError(f"{method.info.name} {objection}. {advice or 'No other method can solve it.'}")
