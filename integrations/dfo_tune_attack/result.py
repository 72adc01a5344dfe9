"""What an attack found."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from scipy.stats import binomtest
from torch import Tensor

from dfo_tune.checks import check_count, require


class Example(NamedTuple):
    """An input that was fooled, with its number, as a grid of channels, rows and columns."""

    number: int
    original: Tensor
    adversarial: Tensor


@dataclass(frozen=True, repr=False, eq=False)
class AttackResult:
    """The outcome of `attack`. Its tensors have a row for each input, in order.

    Attributes
    ----------
    x_adv : Tensor or None
        The adversarial example, or the input itself where none was found or needed. None with
        `keep_inputs=False`.
    success : Tensor of bool
        Whether `x_adv` gets a wrong label, or the target.
    queries : Tensor of int
        The rows that the model saw for it, the input itself included.
    distance : Tensor of float
        From the input to `x_adv`, in the attack's norm.
    y, clean_labels, adversarial_labels : Tensor of int
        The true label, and the model's labels for the input and for `x_adv`.
    method, norm : str
    eps : float
    max_queries : int
    complete : bool
        False after Ctrl-C or an error. Inputs whose search was cut short then count as robust.
    """

    x_adv: Tensor | None
    success: Tensor
    queries: Tensor
    distance: Tensor
    y: Tensor
    clean_labels: Tensor
    adversarial_labels: Tensor
    method: str
    norm: str
    eps: float
    max_queries: int
    complete: bool
    _examples: list[Example]

    @property
    def clean_accuracy(self) -> float:
        return int(self._right.sum()) / len(self.y)

    @property
    def robust_accuracy(self) -> float:
        """The share of inputs that are right and were not fooled. The truth may be lower."""
        return int(self._robust.sum()) / len(self.y)

    @property
    def clean_interval(self) -> tuple[float, float]:
        """A 95% confidence interval for the clean accuracy on inputs like these."""
        return _interval(self._right)

    @property
    def robust_interval(self) -> tuple[float, float]:
        """A 95% confidence interval for the accuracy under this attack on inputs like these."""
        return _interval(self._robust)

    def success_curve(self) -> tuple[Tensor, Tensor]:
        """Give some numbers of queries, and the share of the right inputs fooled within each."""
        spent = self.queries[self._right & self.success].cpu().sort().values
        queries = torch.tensor(sorted({1, *spent.tolist(), self.max_queries}), device="cpu")
        fooled = torch.searchsorted(spent, queries, right=True)
        return queries, fooled.float() / max(int(self._right.sum()), 1)

    def plot_curve(self, ax: Any = None) -> Any:
        """Draw `success_curve` on Matplotlib's axes, and return them."""
        require("matplotlib", "3.8", extra="plot")
        from dfo_tune_attack.pictures import draw_curve

        return draw_curve(self, ax)

    def plot_examples(self, n: int = 6, class_names: Any = None, figure: Any = None) -> Any:
        """Draw up to 16 fooled inputs with their changes and labels, and return the figure.

        `class_names` is a list or a dict by class number.
        """
        require("matplotlib", "3.8", extra="plot")
        from dfo_tune_attack.pictures import draw_examples

        return draw_examples(self, self._examples[: check_count("n", n)], class_names, figure)

    def __repr__(self) -> str:
        lines = [
            f"{self.method} on {len(self.y):,} inputs, {self.norm} eps {self.eps:.4g}, "
            f"at most {self.max_queries:,} queries each"
        ]
        for name, accuracy, (low, high) in [
            ("Clean accuracy ", self.clean_accuracy, self.clean_interval),
            ("Robust accuracy", self.robust_accuracy, self.robust_interval),
        ]:
            lines.append(f"{name} {accuracy:6.1%}  (95% interval {low:.1%} to {high:.1%})")
        if len(spent := self.queries[self._right & self.success]):
            lines.append(
                f"Fooled {len(spent):,} of the {int(self._right.sum()):,} that were right, in a "
                f"median of {int(spent.median()):,} queries"
            )
        return "\n".join(lines + ["The search was cut short."] * (not self.complete))

    @property
    def _right(self) -> Tensor:
        return self.clean_labels == self.y

    @property
    def _robust(self) -> Tensor:
        return self._right & ~self.success


def _interval(outcomes: Tensor) -> tuple[float, float]:
    """Give Clopper and Pearson's interval, which holds for few inputs and at 0% too."""
    low, high = binomtest(int(outcomes.sum()), len(outcomes)).proportion_ci()
    return float(low), float(high)
