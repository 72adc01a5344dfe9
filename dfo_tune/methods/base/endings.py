"""The reasons for which a run ends, as its result's `message` gives them."""

CONVERGED = "The search has converged."  # A method's own test of stationarity has passed.
SIMPLEX_CONVERGED = "The simplex has converged."
CERTIFIED = "The minimum is certified, provided that the function is convex."
EXHAUSTED = "Every point of the space has been evaluated."
STATIONARY = CONVERGED, SIMPLEX_CONVERGED, CERTIFIED, EXHAUSTED

DIVERGED = "The objective seems to fall without limit."
TARGET_REACHED = "The target was reached."
CALLED_OFF = "A callback stopped the run."
INTERRUPTED = "The run was interrupted."

TIME_USED = "The time limit was reached."
BUDGET_USED = "The budget of {} evaluations was used."
PATIENCE_USED = "There was no improvement in {} evaluations."


def is_limit(reason: str) -> bool:
    """Say whether a reason is one of the user's limits."""
    openings = (each.partition("{}")[0] for each in (TIME_USED, BUDGET_USED, PATIENCE_USED))
    return reason.startswith(tuple(openings))
