"""The reference's table of which method works in which job. It needs no records."""

import re
from itertools import groupby

import pandas as pd

from dfo_tune.methods.jobs import JOBS
from dfo_tune.methods.registry import METHODS, list_methods, summary


def _about(name: str) -> dict[str, str]:
    if name not in METHODS:
        return {"What it does": summary(name)}
    section = re.search(r"Survey\s+section\s+([\d.]*\d)", str(METHODS[name].__doc__))
    return {
        "Section": section[1] if section else "",
        "What it does": summary(name),
        "In `minimize` it takes": "; ".join(METHODS[name].info.abilities()) or "a plain function",
    }


def methods_by_job() -> pd.DataFrame:
    """Give a row for each method, under a row for its family, to which other pages link."""
    conditions = {
        f"`{job.caller}`": {info.name: info.condition or "yes" for info in list_methods(name)}
        for name, job in JOBS.items()
    }
    own = [info for name in JOBS for info in list_methods(name) if info.name not in METHODS]
    rows: dict[str, dict[str, str]] = {}
    for family, infos in groupby([*list_methods(), *own], lambda info: info.family):
        title = family.replace("_", " ").capitalize()
        rows[f'<a id="{family.replace("_", "-")}"></a>**{title}**'] = {}
        for name in (info.name for info in infos):
            where = {column: listed.get(name, "no") for column, listed in conditions.items()}
            rows[f"`{name}`"] = _about(name) | where
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="Method"))
