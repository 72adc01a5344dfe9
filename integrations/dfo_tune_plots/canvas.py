"""Axes, and labels that keep a user's text as text."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

MAIN, ACCENT, FAINT = "C0", "C1", "0.65"


def new_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # It chooses a backend, which a caller with axes may not want.

    return pyplot.subplots(layout="constrained")[1]


def new_figure(n_panels: int) -> tuple[Figure, list[Axes]]:
    """Give a row of axes that needs no screen."""
    figure = Figure(figsize=(1 + 5.4 * n_panels, 4), layout="constrained")
    return figure, [figure.add_subplot(1, n_panels, i + 1) for i in range(n_panels)]


def literal(text: Any, longest: int = 40) -> str:
    """Shorten a label, and keep Matplotlib from reading it as a formula."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    return (shown if len(shown) <= longest else f"{shown[: longest - 1]}…").replace("$", r"\$")


def label(ax: Axes, x: Any, y: Any) -> Axes:
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.grid(alpha=0.3)
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend()
    return ax
