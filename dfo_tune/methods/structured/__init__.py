"""Methods that use the form of the objective (survey section 5)."""
