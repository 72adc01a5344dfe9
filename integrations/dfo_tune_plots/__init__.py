"""Pictures of a search. Each function takes an optional `ax`, and returns its axes."""

from dfo_tune.checks import require

require("matplotlib", "3.8", extra="plot")
