"""Writing a policy search's checkpoint so that any whole lines of it can be resumed."""

from dfo_tune.engine.checkpoint.journal import Journal, Line
from dfo_tune_gym.checkpoint.events import State, state_fields

# A state is as large as a network, so it is stored after these seconds or this share of them all.
_SAVE_SECONDS, _SAVE_SHARE = 10.0, 0.05


class JournalWriter:
    """Appends events at once, except those that mean nothing without a learner's state.

    From such an event on, all are held back. They are then written in one line with the states.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._held: list[Line] = []
        self._states: dict[str, State] = {}
        self._n_complete = 0  # The held events that those states reflect.
        self._saved_at = 0.0

    @property
    def holding(self) -> bool:
        return bool(self._held)

    def append(self, line: Line, *, needs_state: bool = False) -> None:
        if self._held or needs_state:
            self._held.append(line)
        else:
            self._journal.append(line)

    def commit(self, states: dict[str, State], seconds: float) -> None:
        """Take the states that have changed, which reflect every event so far."""
        self._states |= states
        self._n_complete = len(self._held)
        if seconds >= self._saved_at + max(_SAVE_SECONDS, _SAVE_SHARE * seconds):
            self._saved_at = seconds
            self.flush()

    def flush(self) -> None:
        """Write what has been committed, and drop the rest."""
        events, states = self._held[: self._n_complete], self._states
        self._held, self._states, self._n_complete = [], {}, 0
        if events:
            learners = {key: state_fields(state) for key, state in states.items()}
            self._journal.append({"event": "updates", "events": events, "learners": learners})
