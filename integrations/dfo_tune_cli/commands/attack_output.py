"""What `dfo-tune attack` does alike for tables and images: its search's options, and its files."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

from dfo_tune.checks import require
from dfo_tune_attack.result import AttackResult
from dfo_tune_cli.saving import save_figure
from dfo_tune_cli.terminal import warnings_as_notes

FIGURES = ["picture", "curve"]


def search_options(options: Namespace) -> dict[str, Any]:
    if options.picture or options.curve:
        require("matplotlib", "3.8", extra="plot")
    names = "eps", "norm", "method", "feedback", "max_queries", "batch_size", "seed"
    own = {name: getattr(options, name) for name in names}
    return own | {"keep_inputs": options.save is not None, "progress": True}


def search_and_report(
    search: Callable[[], AttackResult], report: Callable[[AttackResult], None]
) -> None:
    """Report what was found, even after an error or Ctrl-C."""
    try:
        with warnings_as_notes():
            result = search()
    except Exception as error:
        if partial := getattr(error, "partial_result", None):
            report(partial)
        raise
    report(result)
    if not result.complete:
        raise KeyboardInterrupt


def save_reports(result: AttackResult, options: Namespace, names: list[str] | None) -> None:
    if options.report is not None:
        result.to_html(options.report, names)
    if options.picture is not None:
        save_figure(result.plot_examples(class_names=names, figure=_figure()), options.picture)
    if options.curve is not None:
        plot = result.plot_curve if isinstance(result.eps, float) else result.plot_accuracy
        save_figure(plot(_figure().add_subplot()).figure, options.curve)


def _figure() -> Any:
    from matplotlib.figure import Figure

    return Figure(layout="constrained")
