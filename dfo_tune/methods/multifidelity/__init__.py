"""Methods for an objective that has cheaper fidelities (survey section 8.5)."""
