"""The methods by name."""

from dfo_tune.checks import unknown_name
from dfo_tune.methods import catalog
from dfo_tune.methods.auto import choose
from dfo_tune.methods.base import Method, MethodInfo, Problem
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


def list_methods() -> list[MethodInfo]:
    """List the methods, each with its name, its family and what it can handle.

    Examples
    --------
    >>> [method.name for method in list_methods() if method.family == "model_based"]
    ['trust-region', 'rbf-trust-region', 'wedge']
    """
    return [method.info for method in METHODS.values()]


def find_method(method: str | Method, others: tuple[str, ...] = ()) -> Method | None:
    """Give the method object for a `method=` argument, or None for "auto".

    `others` are the caller's own names, which an error may suggest.
    """
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or an object such as Bayes(), got {method!r}.")
    name = method.lower()
    if name != "auto" and name not in METHODS:
        if (ours := RENAMED_METHODS.get(name)) is not None:
            raise ValueError(f"The method {method!r} is now called {ours!r}.")
        if (ours := _KNOWN_ELSEWHERE.get(name)) is not None:
            raise ValueError(f"Unknown method {method!r}. The nearest to it here is {ours!r}.")
        names = ["auto", *others, *_FAMILIAR | METHODS]
        raise unknown_name("method", method, names, "list_methods() gives them all.")
    return None if name == "auto" else METHODS[name]()


def resolve_method(method: str | Method, problem: Problem) -> Method:
    """Give the method that will run, or raise ValueError if it cannot solve the problem."""
    method = find_method(method) or choose(problem)
    method.check()
    if objection := method.objection(problem):
        raise ValueError(f"{method.info.name} {objection}. {_suggest(method, problem)}")
    return method


def _suggest(unable: Method, problem: Problem) -> str:
    """Name a few methods that can solve a problem: variants of the unable one, or familiar ones."""
    able = [name for name in _FAMILIAR | METHODS if not METHODS[name]().objection(problem)]
    able.sort(key=lambda name: problem.noisy and not METHODS[name].info.noise)
    able.sort(key=lambda name: not name.endswith(f"-{unable.info.name}"))
    if not able:
        return "No other method can solve it."
    if (choice := choose(problem)).objection(problem):
        return f"Try {', '.join(able[:_SUGGESTIONS])}."
    others = ", ".join([name for name in able if name != choice.info.name][:_SUGGESTIONS])
    return f"method='auto' would use {choice.info.name}." + (others and f" Or try {others}.")
