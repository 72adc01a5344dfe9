"""Pictures of an attack's result."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import NullFormatter, PercentFormatter, StrMethodFormatter

from dfo_tune.types import Array

if TYPE_CHECKING:
    from dfo_tune_attack.result import AttackResult, Example

_ROWS = "Original", "Change, magnified", "Adversarial"
_INCHES, _LETTERS = 1.7, 20  # For each panel, and its title.


def draw_curve(result: "AttackResult", axes: Any) -> Any:
    if axes is None:
        axes = _new_figure().add_subplot()
    queries, shares = result.success_curve()
    axes.step(queries.numpy(), shares.numpy(), where="post", label=result.method)
    axes.set(xscale="log", ylim=(-0.02, 1.02), xlabel="Queries", ylabel="Right inputs fooled")
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:,.0f}"), minor_formatter=NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(visible=True, alpha=0.3)
    axes.legend()
    return axes


def draw_examples(
    result: "AttackResult", examples: list["Example"], names: Any, figure: Any
) -> Any:
    figure = _new_figure() if figure is None else figure
    if not examples:
        figure.text(0.5, 0.5, "No input was fooled by a change.", ha="center")
        return figure
    figure.set_size_inches(_INCHES * len(examples) + 0.5, (_INCHES + 0.2) * len(_ROWS))
    panels = figure.subplots(len(_ROWS), len(examples), squeeze=False)
    for column, (i, *pair) in zip(panels.T, examples, strict=True):
        original, adversarial = both = np.array([grid.double().numpy() for grid in pair])
        change = adversarial - original
        reach = np.abs(change).max()
        _show(column[0], original, both.min(), both.max(), "gray")
        _show(column[1], change, -reach, reach, "RdBu_r")
        _show(column[2], adversarial, both.min(), both.max(), "gray")
        labels = int(result.clean_labels[i]), int(result.adversarial_labels[i])
        before, after = (str(c if names is None else names[c])[:_LETTERS] for c in labels)
        titles = before, f"{result.norm} {float(result.distance[i]):.3g}", after
        for axes, title in zip(column, titles, strict=True):
            axes.set_title(title, fontsize="medium", parse_math=False)
    for axes, row in zip(panels[:, 0], _ROWS, strict=True):
        axes.set_ylabel(row)
    return figure


def _new_figure() -> Any:
    from matplotlib import pyplot  # Only now, since it chooses a window system.

    return pyplot.figure(layout="constrained")


def _show(axes: Any, grid: Array, low: float, high: float, colours: str) -> None:
    """Draw an image, or for a grid of one row a line for each channel."""
    axes.set(xticks=[], yticks=[])
    shares = (grid - low) / (high - low or 1)
    if grid.shape[1] == 1:
        axes.plot(shares[:, 0].T, linewidth=1, drawstyle="steps-mid")
        axes.set_ylim(-0.05, 1.05)
    else:
        image = shares.transpose(1, 2, 0) if len(grid) == 3 else shares.mean(0)
        axes.imshow(image, cmap=colours, vmin=0, vmax=1)
