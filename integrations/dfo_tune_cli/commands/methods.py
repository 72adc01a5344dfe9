"""`dfo-tune methods`: list the methods."""

import textwrap
from argparse import Namespace
from itertools import groupby

from dfo_tune.checks import unknown_name
from dfo_tune.methods.registry import METHODS
from dfo_tune_cli.terminal import show


def methods(options: Namespace) -> None:
    families = {
        family: list(kinds)
        for family, kinds in groupby(METHODS.values(), lambda kind: kind.info.family)
    }
    if options.name in METHODS:
        kind = METHODS[options.name]
        abilities = "; ".join(kind.info.abilities()) or "a plain objective without noise"
        show(f"{kind()!r}\n\n{textwrap.dedent(4 * ' ' + str(kind.__doc__)).strip()}")
        return show(f"\nIt takes: {abilities}.")
    if options.name not in (None, *families):
        raise unknown_name("method or family", options.name, [*families, *METHODS])
    for family in [options.name] if options.name else families:
        show(family)
        for kind in families[family]:
            summary = f"{kind.info.name}: {str(kind.__doc__).splitlines()[0]}"
            show(textwrap.fill(summary, 100, initial_indent="  ", subsequent_indent=6 * " "))
    return None
