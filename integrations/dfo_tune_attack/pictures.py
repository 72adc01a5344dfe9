"""Matplotlib's pictures of an attack's result."""

from typing import Any

import pandas as pd

from dfo_tune.types import Array, Indices
from dfo_tune_attack.examples import GridExample

_ROWS = {"Original": "gray", "Change, magnified": "RdBu_r", "Adversarial": "gray"}
_INCHES, _LETTERS = 1.7, 20  # For each panel, and its title.
_NOTHING = "No input was fooled by a change."


def draw_success(queries: Indices, shares: Array, method: str, axes: Any) -> Any:
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    axes = _draw_shares(queries, shares, method, axes)
    axes.set(xscale="log", xlabel="Queries", ylabel="Right inputs fooled")
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:,.0f}"), minor_formatter=NullFormatter())
    return axes


def draw_accuracy(radii: Array, accuracies: Array, norm: str, method: str, axes: Any) -> Any:
    axes = _draw_shares(radii, accuracies, method, axes)
    axes.set(xlabel=f"Radius ({norm})", ylabel="Robust accuracy")
    return axes


def draw_examples(
    examples: list[GridExample], inputs: list[dict[str, Any]], norm: str, figure: Any
) -> Any:
    """Draw examples under the labels and distances in their inputs' records."""
    figure = _new_figure() if figure is None else figure
    if not examples:
        figure.text(0.5, 0.5, _NOTHING, ha="center")
        return figure
    figure.set_size_inches(_INCHES * len(examples) + 0.5, (_INCHES + 0.2) * len(_ROWS))
    panels = figure.subplots(len(_ROWS), len(examples), squeeze=False)
    for column, example in zip(panels.T, examples, strict=True):
        own = inputs[example.number]
        titles = own["clean_label"], f"{norm} {own['distance']:.3g}", own["adversarial_label"]
        for axes, grid, colours, title in zip(
            column, example.panels(), _ROWS.values(), titles, strict=True
        ):
            _show(axes, grid, colours)
            axes.set_title(str(title)[:_LETTERS], fontsize="medium", parse_math=False)
    for axes, row in zip(panels[:, 0], _ROWS, strict=True):
        axes.set_ylabel(row)
    return figure


def draw_columns(counts: pd.Series, figure: Any) -> Any:
    figure = _new_figure() if figure is None else figure
    if counts.empty:
        figure.text(0.5, 0.5, _NOTHING, ha="center")
        return figure
    axes, places = figure.add_subplot(), range(len(counts))
    axes.barh(places, counts)
    axes.set_yticks(places, [str(name)[: 2 * _LETTERS] for name in counts.index], parse_math=False)
    axes.set_xlabel("Examples in which the column changed")
    axes.invert_yaxis()
    return figure


def _draw_shares(x: Array | Indices, shares: Array, label: str, axes: Any) -> Any:
    from matplotlib.ticker import PercentFormatter

    axes = _new_figure().add_subplot() if axes is None else axes
    axes.step(x, shares.astype("float32"), where="post", label=label)
    axes.set_ylim(-0.02, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(visible=True, alpha=0.3)
    axes.legend()
    return axes


def _new_figure() -> Any:
    from matplotlib import pyplot  # Only now, since it chooses a window system.

    return pyplot.figure(layout="constrained")


def _show(axes: Any, grid: Array, colours: str) -> None:
    """Draw an image, or for a grid of one row a line for each channel."""
    axes.set(xticks=[], yticks=[])
    if grid.shape[1] == 1:
        axes.plot(grid[:, 0].T, linewidth=1, drawstyle="steps-mid")
        axes.set_ylim(-0.05, 1.05)
    else:
        image = grid.transpose(1, 2, 0) if len(grid) == 3 else grid.mean(0)
        axes.imshow(image, cmap=colours, vmin=0, vmax=1)
