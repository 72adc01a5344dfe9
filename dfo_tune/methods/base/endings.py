"""The reasons for which a run ends, as its result's `message` gives them."""

# A method's claims. The engine tests each, and passes on only those that hold at the answer.
CONVERGED = "The search has converged."
SIMPLEX_CONVERGED = "The simplex has converged."
CERTIFIED = "The minimum is certified, provided that the function is convex."
EXHAUSTED = "Every point of the space has been evaluated."
STATIONARY = CONVERGED, SIMPLEX_CONVERGED, CERTIFIED, EXHAUSTED

# What the engine says in place of a claim that it could not confirm.
NOT_SMOOTH = (
    "No step gains, but the answer may not be a minimum: the problem is not smooth there, as at a "
    "kink or a cusp, in noise, or beside points that fail."
)
FLAT = "The objective is constant around the answer, so it may be lower further off."
STALLED = "The search has stalled at a point that did not pass the test of stationarity."
UNTESTED = "The method's steps have become negligible. Stationarity was not tested, because {}."
NO_NEW_POINTS = "The method finds no new points to evaluate."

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
