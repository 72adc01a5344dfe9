"""Randomized methods for deterministic objectives (survey section 3)."""
