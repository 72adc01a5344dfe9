"""Black-box robustness tests of torch classifiers."""

from dfo_tune.checks import require

require("torch", "2.2", extra="torch")
