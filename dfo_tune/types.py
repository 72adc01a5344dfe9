"""Type aliases shared by every layer."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Noise = Literal["none", "random", "seeded"]
