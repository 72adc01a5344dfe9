"""`attack`, the function, which hands tables to one search and other arrays to another."""

from collections.abc import Mapping
from typing import Any

from dfo_tune.engine.run import Seed
from dfo_tune.methods.base import Method
from dfo_tune_attack.request import ThreatOptions, read_request
from dfo_tune_attack.result import AttackResult
from dfo_tune_attack.tables.batch_attack import attack_table
from dfo_tune_attack.tables.model import TensorFunctionError, takes_table


def attack(
    model: Any,
    x: Any,
    y: Any = None,
    *,
    eps: Any = None,
    norm: str = "linf",
    method: str | Method = "auto",
    feedback: str = "scores",
    max_queries: int = 1000,
    target: Any = None,
    bounds: Any = "auto",
    mask: Any = None,
    scale: Any = None,
    levels: int | None = None,
    freeze: Any = None,
    direction: Mapping[Any, str] | None = None,
    reference: Any = None,
    outputs: str = "auto",
    batch_size: int | None = None,
    keep_inputs: bool = True,
    seed: Seed = None,
    progress: bool = False,
) -> AttackResult:
    """Search for adversarial examples: small changes to inputs that make a classifier wrong.

    It is a black-box attack, which only queries the model. `x` is a *table* if it is a DataFrame
    for anything but a torch model, or if the model is an estimator. Other inputs need torch.

    Parameters
    ----------
    model : module, estimator or function
        A fitted classifier with `predict`. Or it takes a batch of inputs, and gives logits,
        probabilities or labels, or an object that has `logits`. A single column is the score of
        class 1 against class 0.
    x : Tensor, array, DataFrame, Dataset, DataLoader or iterable of batches
        Images, signals or rows of a table, along the first axis. An item of a source is `x`,
        `(x, y)`, or a record with fields such as "image" and "label".
    y : array, optional
        The true classes, by number or as an estimator names them. The default is what the model
        predicts.
    eps : float, list of float or None, default=None
        The greatest distance from an input. None seeks each input's least distance, and so does a
        list of radii, between its ends.
    norm : {"linf", "l2", "l0", "patch"}, default="linf"
        "l0" counts the pixels or columns that change, and "patch" is the side of a square that
        holds them all.
    method : str or method object, default="auto"
        `list_methods(job="attack")` gives the names, such as "square" or "hop-skip-jump", and what
        each needs. docs/robustness.md says which suits what.
    feedback : {"scores", "labels"}, default="scores"
        What the search may see.
    max_queries : int, default=1000
        The most rows that the model sees for each input, of every kind.
    target : class or array, optional
        The class to reach, for all inputs or for each in the order in which they come. By default
        any wrong one will do.
    bounds : (low, high), dict or None, default="auto"
        Numbers, or arrays that broadcast to an input. "auto" is (0, 1), or for a table each
        column's range. A dict gives some columns their (low, high), or their list of categories.
    mask : array of bool, optional
        The features that may change.
    scale : array of float or dict, optional
        Each feature's unit of distance. The default is 1, or for a table the column's range.
    levels : int, optional
        Use only so many evenly spaced values from `low` to `high`: 256 for 8-bit pixels.
    freeze : list, optional
        The columns of a table that may not change.
    direction : dict, optional
        The columns of a table that may only go "up", or only "down".
    reference : DataFrame or array, optional
        More rows of a table, such as the training data, for its ranges, categories and values.
    outputs : {"auto", "logits", "probabilities", "labels"}, default="auto"
    batch_size : int, optional
        The most rows that the model sees at once, and the inputs that are searched together. The
        default is 512, or 4,096 for a table, or fewer where they would hold four million numbers.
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

    >>> import pandas as pd
    >>> people = pd.DataFrame({"age": [15, 40, 70], "town": ["Oslo", "Lima", "Oslo"]})
    >>> attack(lambda rows: rows["age"] >= 18, people, seed=0).x_adv["age"].tolist()
    [18, 17, 17]
    """
    if not (callable(model) or hasattr(model, "predict")):
        raise TypeError(
            f"model must be a module or a function, or have predict, got {model!r:.80}."
        )
    request = read_request(
        eps=eps,
        norm=norm,
        method=method,
        feedback=feedback,
        max_queries=max_queries,
        outputs=outputs,
        batch_size=batch_size,
        keep_inputs=keep_inputs,
        seed=seed,
        progress=progress,
    )
    limits = ThreatOptions(bounds, mask, scale, levels, freeze, direction, reference)
    if takes_table(model, x):
        try:
            return attack_table(model, x, y, target, limits, request)
        except TensorFunctionError:
            pass
    from dfo_tune_attack.tensors.batch_attack import attack_tensors

    return attack_tensors(model, x, y, target, limits, request)
