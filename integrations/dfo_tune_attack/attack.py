"""`attack`, the function."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from typing import Any

from torch import Tensor

from dfo_tune.checks import check_count, unknown_name
from dfo_tune.engine.progress import REFRESH_SECONDS, bar
from dfo_tune.engine.run import Seed, read_seed
from dfo_tune.methods.protocol import Method
from dfo_tune.signals import interruptible
from dfo_tune_attack.result import AttackResult
from dfo_tune_attack.tensors.batch_attack import BatchAttack
from dfo_tune_attack.tensors.data.inputs import Inputs
from dfo_tune_attack.tensors.layout import Layout
from dfo_tune_attack.tensors.methods.registry import find_attacker
from dfo_tune_attack.tensors.model.classifier import Classifier
from dfo_tune_attack.tensors.model.modules import Modules
from dfo_tune_attack.tensors.model.outputs import KINDS
from dfo_tune_attack.tensors.modes import CallerModes
from dfo_tune_attack.tensors.rng import TensorRng
from dfo_tune_attack.tensors.threat import ThreatModel, read_ball

_BATCH_NUMBERS, _BATCH_ROWS = 2**22, 512  # The most in a default batch.


def attack(
    model: Callable[[Tensor], Any],
    x: Any,
    y: Any = None,
    *,
    eps: float,
    norm: str = "linf",
    method: str | Method = "auto",
    feedback: str = "scores",
    max_queries: int = 1000,
    target: Any = None,
    bounds: Any = (0, 1),
    mask: Any = None,
    scale: Any = None,
    levels: int | None = None,
    outputs: str = "auto",
    batch_size: int | None = None,
    keep_inputs: bool = True,
    seed: Seed = None,
    progress: bool = False,
) -> AttackResult:
    """Search, without gradients, for small changes to inputs that make a classifier wrong.

    Parameters
    ----------
    model : callable
        Takes a batch of inputs, and gives logits, probabilities or labels, or an object that has
        `logits`. A single column is the score of class 1 against class 0.
    x : Tensor, array, Dataset, DataLoader or iterable of batches
        Images, signals or rows of a table, along the first axis. An item of a source is `x`,
        `(x, y)`, or a record with fields such as "image" and "label".
    y : array of int, optional
        The true classes of a tensor or an array. The default is what the model predicts.
    eps : float
        The greatest distance from an input.
    norm : {"linf", "l2"}, default="linf"
    method : str or method object, default="auto"
        "patchwork", "square", "sign-hunter", "simba", or any method of `minimize`; for labels,
        "drift", "rays" or "hop-skip-jump". "auto" is the first that suits the feedback.
    feedback : {"scores", "labels"}, default="scores"
        What the search may see.
    max_queries : int, default=1000
        The most rows that the model sees for each input, of every kind.
    target : int or array of int, optional
        The class to reach, for all inputs or for each in the order in which they come. By default
        any wrong one will do.
    bounds : (low, high) or None, default=(0, 1)
        Numbers, or arrays that broadcast to an input.
    mask : array of bool, optional
        The features that may change.
    scale : array of float, optional
        Each feature's unit of distance, such as its standard deviation.
    levels : int, optional
        Use only so many evenly spaced values from `low` to `high`: 256 for 8-bit pixels.
    outputs : {"auto", "logits", "probabilities", "labels"}, default="auto"
    batch_size : int, optional
        The most rows that the model sees at once, and the inputs that are searched together. The
        default is 512, or fewer where they would hold more than four million numbers.
    keep_inputs : bool, default=True
        Whether the result has `x_adv`, which is as large as the data.
    seed : int, Generator or RandomState, optional
    progress : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    AttackResult
        After Ctrl-C, that of the inputs so far. An error has it as `partial_result`.

    Examples
    --------
    >>> import torch
    >>> def brighter_half(x):
    ...     return x.view(-1, 2, 8).mean(2)
    >>> x = torch.tensor([[0.55] * 8 + [0.45] * 8, [0.9] * 8 + [0.1] * 8])
    >>> attack(brighter_half, x, [0, 0], eps=0.1, seed=0).success
    tensor([ True, False])
    """
    if not callable(model):
        raise TypeError(f"model must be a module or a function, got {model!r:.80}.")
    if outputs not in ("auto", *KINDS):
        raise unknown_name("outputs", outputs, ["auto", *KINDS])
    max_queries, seed = check_count("max_queries", max_queries), read_seed(seed)
    batch_size = None if batch_size is None else check_count("batch_size", batch_size)
    attacker, (eps, norm) = find_attacker(method, feedback, max_queries), read_ball(eps, norm)
    modes, modules = CallerModes(), Modules(model)
    with closing(Inputs(x, y, target, modules)) as inputs:
        layout = Layout(tuple(inputs.first.x.shape[1:]))
        threat = ThreatModel(layout, eps, norm, bounds, mask, scale, levels)
        batch_size = batch_size or max(min(_BATCH_NUMBERS // layout.size, _BATCH_ROWS), 1)
        kind = None if outputs == "auto" else outputs
        classifier = Classifier(model, modules, modes, layout, batch_size, kind)
        batch_attack = BatchAttack(
            classifier, threat, attacker, max_queries, keep_inputs=keep_inputs
        )
        for remark in inputs.first_remarks():
            warnings.warn(remark, stacklevel=2)
        shown = _progress(attacker.name, batch_attack, classifier, inputs)
        with modules.evaluating():
            result = _run(batch_attack, inputs, seed, shown if progress else nullcontext())
    remarks = [*classifier.remarks(), *batch_attack.doubts()]
    if result.complete:
        remarks += inputs.last_remarks(classifier.n_classes)
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    return result


def _run(
    batch_attack: BatchAttack, inputs: Inputs, seed: int, progress: AbstractContextManager[None]
) -> AttackResult:
    """Attack all the inputs, and keep what was found if that is cut short."""
    try:
        with interruptible(), progress:
            batch_attack.run(inputs, TensorRng(seed, inputs.device))
    except KeyboardInterrupt:
        if not batch_attack.n_inputs:
            raise
        warnings.warn(
            f"Interrupted: the result covers {batch_attack.n_inputs:,} inputs. Some were not searched "
            "to the end, so its robust accuracy is too high.",
            stacklevel=3,
        )
        return batch_attack.result(complete=False)
    except Exception as error:
        if batch_attack.n_inputs:
            vars(error)["partial_result"] = batch_attack.result(complete=False)
            error.add_note(f"The first {batch_attack.n_inputs:,} inputs are in its partial_result.")
        raise
    return batch_attack.result(complete=True)


@contextmanager
def _progress(
    title: str, batch_attack: BatchAttack, classifier: Classifier, inputs: Inputs
) -> Iterator[None]:
    drawn = 0.0

    def update(final: bool = False) -> None:
        nonlocal drawn
        if final or time.monotonic() - drawn > REFRESH_SECONDS:
            (settled, fooled), drawn = batch_attack.progress(), time.monotonic()
            share = min(settled / inputs.count, 1) if inputs.count else 0
            draw(1 if final else share, f"{fooled:,} fooled, {classifier.queries:,} queries")

    with bar(title) as draw:
        classifier.on_pass = update
        yield
        update(final=True)
