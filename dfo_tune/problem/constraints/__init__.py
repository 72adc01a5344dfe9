"""Constraints, whether algebraic or measured by the objective (survey section 7)."""
