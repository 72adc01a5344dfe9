"""Pareto dominance, and measures of a Pareto front."""
