"""`dfo-tune methods`: list the methods, or describe one."""

import textwrap
from argparse import Namespace
from itertools import groupby

from dfo_tune.checks import unknown_name
from dfo_tune.methods.jobs import JOBS
from dfo_tune.methods.registry import METHODS, list_methods, summary
from dfo_tune_cli.terminal import show


def methods(options: Namespace) -> None:
    name, listed = options.name, list_methods(options.job)
    families = {family: list(infos) for family, infos in groupby(listed, lambda info: info.family)}
    names = [*METHODS, *(own for job in JOBS.values() for own in job.own)]
    if name in names:
        return _describe(name)
    if name not in (None, *families):
        raise unknown_name("method or family", name, [*families, *names])
    for family in [name] if name else families:
        show(family)
        for info in families[family]:
            line = f"{info.name}: {summary(info.name)}" + (
                info.condition and f" [{info.condition}]"
            )
            show(textwrap.fill(line, 100, initial_indent="  ", subsequent_indent=6 * " "))
    return None


def _describe(name: str) -> None:
    if kind := METHODS.get(name):
        abilities = "; ".join(kind.info.abilities()) or "a plain objective without noise"
        show(f"{kind()!r}\n\n{textwrap.dedent(4 * ' ' + str(kind.__doc__)).strip()}")
        show(f"\nIt takes: {abilities}.")
    else:
        show(summary(name))
    for key, job in JOBS.items():
        conditions = [info.condition or "yes" for info in list_methods(key) if info.name == name]
        show(f"In {job.caller}: {conditions[0] if conditions else 'no'}.")
