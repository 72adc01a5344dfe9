"""What an attack found."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dfo_tune.checks import check_count, require
from dfo_tune.files import replace_file
from dfo_tune.types import Mask
from dfo_tune_attack import pictures
from dfo_tune_attack.examples import CellChange, GridExample
from dfo_tune_attack.history import AttackHistory
from dfo_tune_attack.outcomes import SINGLE_PRECISION, Outcomes, interval, median
from dfo_tune_attack.report.document import Document, describe, to_json
from dfo_tune_attack.report.page import to_html
from dfo_tune_attack.request import is_list, read_radius

_SUMMARY = (
    *("method", "norm", "eps", "max_queries", "complete", "warnings", "clean_accuracy"),
    *("clean_interval", "robust_accuracy", "robust_interval", "median_distance"),
)
_NAMED_COLUMNS = 5  # In the printed summary.


class Details(NamedTuple):
    """What the reports need beside the public fields.

    Attributes
    ----------
    targeted : bool or None
        None in a result from 0.1.0, which did not store it.
    limits : dict
        The threat model beyond `norm` and `eps`, as plain data.
    cells : list of CellChange, or None
        All of a table's.
    row_names : Index or None
        A table's index.
    """

    feedback: str
    targeted: bool | None
    limits: dict[str, Any]
    history: AttackHistory
    examples: list[GridExample]
    cells: list[CellChange] | None = None
    row_names: pd.Index | None = None


@dataclass(frozen=True, repr=False, eq=False)
class AttackResult:
    """The outcome of `attack`, with a row for each input, in order.

    Its arrays are NumPy's for a table, and otherwise tensors.

    Attributes
    ----------
    x_adv : Tensor, DataFrame, array or None
        The adversarial example, or the input itself where none was found or needed. None with
        `keep_inputs=False`.
    success : array of bool
        Whether `x_adv` gets a wrong label, or the target.
    queries : array of int
        The rows that the model saw for it, the input itself included.
    distance : array of float
        From the input to `x_adv`, in the attack's norm. Unless `eps` is a single number, it is
        infinite where no example was found.
    y, clean_labels, adversarial_labels : array
        The true label, and the model's labels for the input and for `x_adv`.
    method : str
        The name of the method that ran.
    norm, eps, max_queries : as in `attack`
        A list of radii has become a tuple.
    complete : bool
        False after Ctrl-C or an error. Inputs whose search was cut short then count as robust.
    warnings : tuple of str
        What casts doubt on the result.
    """

    x_adv: Any
    success: Any
    queries: Any
    distance: Any
    y: Any
    clean_labels: Any
    adversarial_labels: Any
    method: str
    norm: str
    eps: float | tuple[float, ...] | None
    max_queries: int
    complete: bool
    warnings: tuple[str, ...]
    _details: Details

    @property
    def clean_accuracy(self) -> float:
        return float(self._outcomes.right.mean())

    @property
    def robust_accuracy(self) -> float:
        """The share of inputs that are right and were not fooled. The truth may be lower.

        For a list of radii it is that at the largest, and for `eps=None` at any distance.
        """
        return float(self._outcomes.robust().mean())

    @property
    def clean_interval(self) -> tuple[float, float]:
        """A 95% confidence interval for the clean accuracy on inputs like these."""
        return interval(self._outcomes.right)

    @property
    def robust_interval(self) -> tuple[float, float]:
        """A 95% confidence interval for the accuracy under this attack on inputs like these."""
        return interval(self._outcomes.robust())

    @property
    def median_distance(self) -> float:
        """The distance within which half of the right inputs were fooled, or infinity.

        It estimates the least such distance only with `eps=None`. It is NaN if none is right.
        """
        return median(self._outcomes.distances[self._outcomes.right])

    @property
    def column_changes(self) -> pd.DataFrame:
        """For a table, the columns that changed, with those that changed most often first.

        `inputs` counts the examples in which one changed, and `mean_size` is by how much, in its
        own scale.
        """
        if (cells := self._details.cells) is None:
            raise AttributeError("Only the result for a table has column_changes.")
        groups = pd.DataFrame(cells, columns=CellChange._fields).groupby("column", sort=False)
        table = groups["size"].agg(inputs="count", mean_size="mean")
        return table.sort_values(["inputs", "mean_size"], ascending=False)

    def robust_accuracy_at(self, eps: Any) -> Any:
        """Give the share of inputs that are right and not fooled within a radius, or each of some.

        It needs a search with `eps=None`, or with a list of radii around this one.
        """
        if is_list(eps):
            return [self.robust_accuracy_at(each) for each in eps]
        return float(self._outcomes.robust(self._searched(eps)).mean())

    def robust_interval_at(self, eps: float) -> tuple[float, float]:
        """Give a 95% confidence interval for `robust_accuracy_at` a radius."""
        return interval(self._outcomes.robust(self._searched(eps)))

    def accuracy_curve(self) -> tuple[Any, Any]:
        """Give the radii at which the robust accuracy falls, and its value from each of them on."""
        radii, accuracies = self._outcomes.accuracy_curve()
        return self._like_fields(radii), self._like_fields(accuracies)

    def success_curve(self) -> tuple[Any, Any]:
        """Give some numbers of queries, and the share of the right inputs fooled within each."""
        queries, shares = self._outcomes.success_curve()
        return self._like_fields(queries), self._like_fields(shares)

    def plot_accuracy(self, ax: Any = None) -> Any:
        """Draw `accuracy_curve` on Matplotlib's axes, and return them."""
        require("matplotlib", "3.8", extra="plot")
        return pictures.draw_accuracy(*self._outcomes.accuracy_curve(), self.norm, self.method, ax)

    def plot_curve(self, ax: Any = None) -> Any:
        """Draw `success_curve` on Matplotlib's axes, and return them."""
        require("matplotlib", "3.8", extra="plot")
        return pictures.draw_success(*self._outcomes.success_curve(), self.method, ax)

    def plot_examples(self, n: int = 6, class_names: Any = None, figure: Any = None) -> Any:
        """Draw up to 16 fooled inputs with their changes and labels, and return the figure.

        `class_names` is a list or a dict by class number. For a table it draws the `n` columns
        that changed most.
        """
        require("matplotlib", "3.8", extra="plot")
        n = check_count("n", n)
        if self._details.cells is not None:
            return pictures.draw_columns(self.column_changes["inputs"].head(n), figure)
        examples, inputs = self._details.examples[:n], self._inputs(class_names)
        return pictures.draw_examples(examples, inputs, self.norm, figure)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Give the threat model, the figures, the curves and each input's result as JSON.

        With a path it also writes that file. docs/robustness.md describes the format.
        """
        return _saved(to_json(self._document(None)), path)

    def to_html(self, path: str | os.PathLike[str] | None = None, class_names: Any = None) -> str:
        """Give a report as one page that needs no other file, and with a path write it."""
        return _saved(to_html(self._document(class_names), self._details.examples), path)

    def __repr__(self) -> str:
        radii = "least distance" if self.eps is None else f"eps {_listed(self._outcomes.radii())}"
        lines = [
            f"{self.method} on {len(self.y):,} inputs, {self.norm} {radii}, "
            f"at most {self.max_queries:,} queries each",
            _accuracy_line("Clean accuracy", self._outcomes.right),
        ]
        if isinstance(self.eps, float):
            lines.append(_accuracy_line("Robust accuracy", self._outcomes.robust(self.eps)))
        else:
            lines.append("Robust accuracy")
            lines += [
                _accuracy_line(f"  at {r:.4g}", self._outcomes.robust(r))
                for r in self._outcomes.radii()
            ]
        if len(spent := self._outcomes.first_found()):
            fooled = f"Fooled {len(spent):,} of the {self._outcomes.right.sum():,} that were right"
            if self.eps is None:
                lines.append(f"{fooled}; the median distance is {self.median_distance:.4g}")
            else:
                lines.append(f"{fooled}, in a median of {int(median(spent)):,} queries")
        if self._details.cells:
            counts = self.column_changes["inputs"].head(_NAMED_COLUMNS).items()
            lines.append(f"Changed most: {', '.join(f'{name!r} in {n:,}' for name, n in counts)}")
        return "\n".join(lines + ["The search was cut short."] * (not self.complete))

    @cached_property
    def _outcomes(self) -> Outcomes:
        right = _array(self.clean_labels) == _array(self.y)
        distances = np.where(_array(self.success), _array(self.distance).astype(float), np.inf)
        return Outcomes(right, distances, self._details.history, self.eps)

    def _searched(self, eps: Any) -> float:
        radius = read_radius(eps)
        if self.eps is not None and radius:
            radii = [each for each in self._outcomes.radii() if each] or [0]
            if not radii[0] / SINGLE_PRECISION <= radius <= radii[-1] * SINGLE_PRECISION:
                raise ValueError(
                    f"The search was for eps {_listed(radii)}, and says little about {radius:g}. "
                    "Attack with eps=None, or with a list that includes it."
                )
        return radius

    def _like_fields(self, values: Any) -> Any:
        if isinstance(self.success, np.ndarray):
            return values
        import torch

        tensor = torch.from_numpy(values)
        return tensor.float() if tensor.is_floating_point() else tensor

    def _inputs(self, class_names: Any) -> list[dict[str, Any]]:
        labels = {
            "label": self.y.tolist(),
            "clean_label": self.clean_labels.tolist(),
            "adversarial_label": self.adversarial_labels.tolist(),
        }
        if class_names is not None:
            labels = {key: [class_names[each] for each in own] for key, own in labels.items()}
        others = {name: getattr(self, name).tolist() for name in ("success", "queries", "distance")}
        columns = labels | others
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _document(self, class_names: Any) -> Document:
        details, inputs = self._details, self._inputs(class_names)
        document = {name: getattr(self, name) for name in _SUMMARY}
        document |= {name: getattr(details, name) for name in ("feedback", "targeted", "limits")}
        document |= describe(self._outcomes) | {"inputs": inputs}
        if details.cells is not None and details.row_names is not None:
            for record, label in zip(inputs, details.row_names, strict=True):
                record["index"] = label
            document["column_changes"] = self.column_changes.reset_index().to_dict("records")
            for number, column, before, after, _ in details.cells:
                change = {"column": column, "before": before, "after": after}
                inputs[number].setdefault("changes", []).append(change)
        return document


def _array(values: Any) -> Any:
    return values if isinstance(values, np.ndarray) else values.cpu().numpy()


def _accuracy_line(name: str, outcomes: Mask) -> str:
    low, high = interval(outcomes)
    return f"{name:15} {outcomes.mean():6.1%}  (95% interval {low:.1%} to {high:.1%})"


def _listed(radii: list[float]) -> str:
    return ", ".join(f"{each:.4g}" for each in radii)


def _saved(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        replace_file(Path(path), text.encode(errors="xmlcharrefreplace"))
    return text
