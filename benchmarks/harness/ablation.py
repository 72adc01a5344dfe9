"""Compares a suite's default with itself, with one thing changed."""

import ast
from dataclasses import replace
from pkgutil import resolve_name

import pandas as pd

import dfo_tune
from benchmarks.harness.suite import Entrant, Suite
from benchmarks.harness.summaries import by_entrant, percent, wins

DEVELOPMENT_SEEDS = range(1, 100)  # Reported seeds are 0, for a published start, or 100 and more.


def _value(text: str) -> object:
    """Read a Python literal, a method such as `Bayes(n_initial=5)`, or else a bare word."""
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        if "(" not in text:
            return text
    try:
        call = ast.parse(text, mode="eval").body
        options = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
        return getattr(dfo_tune, call.func.id)(*map(ast.literal_eval, call.args), **options)
    except (AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise ValueError(f"Cannot make {text}: {error}") from None


def changed(entrant: Entrant, change: str) -> Entrant:
    """Apply `option=value`, or `dotted.path.CONSTANT=value`."""
    name, equals, text = change.partition("=")
    if not equals:
        raise ValueError(f"A change is written as name=value, not as {change!r}.")
    if "." not in name:
        return entrant.but(**{name: _value(text)})
    try:
        resolve_name(name)
    except (AttributeError, ImportError) as error:
        raise ValueError(f"There is no constant {name}: {error}") from None
    return entrant.but({name: _value(text)})


def ablated(suite: Suite, changes: list[str], n_seeds: int) -> Suite:
    """Give the suite on its development problems, with an entrant for each change."""
    if not 0 < n_seeds <= len(DEVELOPMENT_SEEDS):
        raise ValueError(f"An ablation takes 1 to {len(DEVELOPMENT_SEEDS)} seeds, not {n_seeds}.")
    default = suite.entrants[suite.default]
    entrants = {"default": default} | {change: changed(default, change) for change in changes}
    seeds = DEVELOPMENT_SEEDS[:n_seeds]
    return replace(suite, problems=suite.development, entrants=entrants, seeds=seeds)


def comparison(records: pd.DataFrame) -> pd.DataFrame:
    losses, seconds = by_entrant(records), by_entrant(records, "seconds").sum()
    default = losses.pop("default")
    rows = {
        name: {
            "Runs won against the default": percent(wins(own, default, paired=True)),
            "Runs with the same loss": f"{(own == default).sum()} of {len(own)}",
            "Time over the default's": f"{seconds[name] / seconds['default']:.2f}",
        }
        for name, own in losses.items()
    }
    return pd.DataFrame(rows).T.rename_axis("Change")
