"""`dfo-tune show`: summarize and draw a checkpoint, even one that is being written."""

import math
import shlex
from argparse import Namespace
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from dfo_tune.numerics.pareto.dominance import nondominated
from dfo_tune.problem.constraints.kinds import MeasuredConstraint
from dfo_tune_cli import terminal
from dfo_tune_cli.checkpoints import Stored, read_checkpoint
from dfo_tune_cli.saving import check_outputs, save_figure

_SHOWN = 8  # The most members of a front that are listed.


def show(options: Namespace) -> None:
    check_outputs(options, ["plot"], figures=["plot"], inputs=["checkpoint"])
    stored = read_checkpoint(options.checkpoint)
    limits = [f"{key}={value}" for key, value in stored.limits.items() if value is not None]
    settings = ", ".join([f"seed={stored.header.seed}", *limits])
    terminal.show(f"{stored.job} with {stored.header.method} ({settings})")
    if command := stored.header.search.get("command"):
        terminal.show(shlex.join(command))
    if stored.table.empty:
        return terminal.show("Nothing has been evaluated yet.")
    training = stored.job == "PolicySearch"
    terminal.show("\n".join(_training(stored) if training else _run(stored)))
    if options.plot is not None:
        save_figure(_draw(stored), options.plot)
        terminal.show(f"Drew it in {options.plot}")
    return None


def _training(stored: Stored) -> list[str]:
    table = stored.table
    rows = {"Latest": table.iloc[-1], "Highest": table.iloc[table["mean_return"].argmax()]}
    return [f"{table['steps'].iloc[-1]:,.0f} steps in {stored.seconds:.3g} s"] + [
        f"{name} mean return: {row.mean_return:.5g} in {row.n_episodes:.0f} episodes, "
        f"at step {row.steps:,.0f}"
        for name, row in rows.items()
    ]


def _run(stored: Stored) -> list[str]:
    table, points = stored.table, _points(stored)
    failed, errors = table["failed"].sum(), table["error"].dropna()
    lines = [f"{len(table):,} evaluations in {stored.seconds:.3g} s, of which {failed:,} failed"]
    if stopped := table["stopped"].sum():
        lines[0] += f" and {stopped:,} were stopped early"
    lines += [
        f"The last error: {error.strip().splitlines()[-1]}"
        for error in errors[-1:]
        if error.strip()
    ]
    if (kept := points[points["whole"]]).empty:
        return [*lines, "No point is both feasible and fully measured yet."]
    losses, (names, signs) = np.stack(kept["values"]), _objectives(stored)
    best = nondominated(losses)
    if len(names) > 1:
        lines.append(f"{len(best):,} compromises on the front, among them:")
    elif _n_samples(stored) is None:
        lines.append(
            "The values are noisy, so the best is partly luck. Resume the run for its answer."
        )
    for row in best[np.unique(np.linspace(0, len(best) - 1, _SHOWN).round().astype(int))]:
        values = ", ".join(f"{n} {v:.6g}" for n, v in zip(names, signs * losses[row], strict=True))
        settings = terminal.as_settings(kept["x"].iloc[row])
        lines.append(
            f"{'  ' if len(names) > 1 else 'Best: '}{values}{settings and ' at '}{settings}"
        )
    return lines


def _n_samples(stored: Stored) -> Any:
    return stored.header.search["noise"][1]


def _objectives(stored: Stored) -> tuple[list[str], Any]:
    """Give the objectives' names, and the factors that make losses of what users see."""
    for goal, sign in (("minimized metric", 1), ("maximized metric", -1)):
        if goal in stored.header.search:
            return [stored.header.search[goal]], np.array([sign])
    if stored.job == "minimize":
        number = max(map(len, stored.table["values"]))
        return ["value"] if number == 1 else [f"value{i}" for i in range(number)], np.ones(number)
    names = list(map(str, stored.header.search.get("objectives") or ["score"]))
    return names, np.array([1 if name in ("fit_time", "score_time") else -1 for name in names])


def _points(stored: Stored) -> pd.DataFrame:
    """Give a row for each point, with its means. Endless samples are not pooled."""
    n_samples, groups, rows = _n_samples(stored), defaultdict(list), []
    described, width = stored.header.search.get("measured constraints"), len(_objectives(stored)[0])
    for row in stored.table.reset_index(drop=True).itertuples():
        groups[(row.point, row.level) if n_samples else row.Index].append(row)
    for group in groups.values():
        values, whole = np.full(width, math.nan), False
        if not any(row.failed for row in group):
            values = np.mean([row.values for row in group], axis=0)
            measured = np.mean([row.constraints for row in group], axis=0)
            kinds = [MeasuredConstraint(*each) for each in described or [()] * len(measured)]
            feasible = all(map(MeasuredConstraint.holds, kinds, measured))
            whole = feasible and len(group) == (n_samples or 1) and not group[0].level
            whole &= not group[0].stopped
        rows.append(
            {"x": group[0].x, "values": values, "whole": whole, "spent": group[-1].Index + 1}
        )
    return pd.DataFrame(rows).sort_values("spent")


def _draw(stored: Stored) -> Any:
    from dfo_tune_plots import curves, parameters  # It says what to install, if need be.
    from dfo_tune_plots.canvas import new_figure
    from dfo_tune_plots.trace import Trace

    if stored.job == "PolicySearch":
        figure, (ax,) = new_figure(1)
        curves.plot_learning_curve(stored.table, ax=ax)
        return figure
    points, (names, signs) = _points(stored), _objectives(stored)
    columns = [points[key].to_numpy() for key in ("spent", "whole")]
    values, params = signs * np.stack(points["values"]), pd.DataFrame(list(points["x"]))
    trace = Trace(params, values, names, list(signs), *columns)
    trace.answer = None if _n_samples(stored) or len(names) > 1 else (math.nan, math.nan)
    figure, axes = new_figure(1 if params.empty else 2)
    (curves.plot_progress if len(names) == 1 else curves.plot_front)(trace, ax=axes[0])
    if not params.empty:
        parameters.plot_importance(trace, ax=axes[1])
    return figure
