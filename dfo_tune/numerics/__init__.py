"""Numerical parts that methods share. They work on arrays and know nothing of runs."""
