"""Checkpoints of release 0.2, whose models saw other features and trained on other losses.

Their scores are not true of today's models. Their best settings are therefore tried first, and the
new fits go to a file beside the old one.
"""

import math
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from dfo_tune.engine.checkpoint.journal import Journal, stored_header
from dfo_tune.types import Array

MODELS = "models"  # The entry of a search that release 0.2 did not write.

Advice = dict[str, list[Array]]  # By an estimator's class, points of its space with the best first.


def migrate(path: Any) -> tuple[Any, Advice]:
    """Give the file in which to record a search, and the advice of a former one at its path."""
    header = stored_header(path)
    if header is None or header.method != "alternatives-bandit" or MODELS in header.search:
        return path, {}
    successor = Path(f"{path}.0.3")
    warnings.warn(
        f"The checkpoint {str(path)!r} is from release 0.2, whose models were trained in another "
        f"way. Its best settings are fitted first, and the search goes on in {successor.name!r}.",
        stacklevel=6,
    )
    losses = defaultdict(list)
    with Path(path).open("rb") as file:
        for event in Journal(path).read(file, dict)[1]:
            if "point" in event and math.isfinite(loss := float(event["value"])):
                losses[tuple(event["point"])].append(loss)
    ranked = sorted(losses, key=lambda point: (-len(losses[point]), np.mean(losses[point])))
    spaces, advice = header.search["space"], {}
    start = int(several := len(spaces) > 1)  # The first coordinate then chooses the family.
    for number, space in enumerate(spaces):
        end = start + sum(
            "choice" not in each or len(each["choice"]) > 1 for each in space.values()
        )
        own = (point for point in ranked if not several or int(point[0] * len(spaces)) == number)
        ((name, _),) = space["model"]["choice"][0].items()
        advice[name.replace("TransformedTarget", "MLP")] = [np.array(p[start:end]) for p in own]
        start = end
    return successor, advice
