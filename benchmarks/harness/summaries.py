"""Summaries of records, as the text of a table's cells."""

import math

import pandas as pd


def by_entrant(records: pd.DataFrame, value: str = "loss") -> pd.DataFrame:
    """Give a row for each problem and seed, and a column for each entrant, in the suite's order."""
    table = records.pivot(index=["problem", "seed"], columns="entrant", values=value)
    return table[records["entrant"].unique()].loc[records["problem"].unique()]


def with_error(values: pd.Series, unit: str = "") -> str:
    """Give the mean and its standard error, which has two digits."""
    values = values.dropna()
    if values.empty:
        return ""
    mean, error = values.mean(), values.sem()
    if not error > 0:
        return f"{mean:,.4g}{unit}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{mean:,.{digits}f}{unit} ± {error:,.{digits}f}{unit}"


def per_problem(values: pd.Series) -> pd.Series:
    """Average over seeds. An error from these means allows for the choice of problems."""
    return values.dropna().groupby("problem", sort=False).mean()


def changes(records: pd.DataFrame, entrant: str, reference: str) -> pd.Series:
    """Give each problem's loss as a change from a reference's, in percent."""
    losses = by_entrant(records)
    return 100 * (per_problem(losses[entrant]) / per_problem(losses[reference]) - 1)


def wins(ours: pd.Series, theirs: pd.Series, *, paired: bool = False) -> pd.Series:
    """Give each problem's share of the pairs of runs in which ours is less. A tie counts half.

    Each run meets every run of the other on its problem, or if `paired`, only that of its seed.
    """
    own, other = (each.dropna().rename("value").reset_index() for each in (ours, theirs))
    pairs = own.merge(other, on=["problem", "seed"] if paired else "problem")
    won = (pairs["value_x"] < pairs["value_y"]) + (pairs["value_x"] == pairs["value_y"]) / 2
    return won.groupby(pairs["problem"], sort=False).mean()


def percent(shares: pd.Series) -> str:
    """Give the mean share and its standard error, in whole percent."""
    return f"{shares.mean():.0%} ± {shares.sem():.0%}" if shares.count() > 1 else ""
