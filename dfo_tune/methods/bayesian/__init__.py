"""Bayesian optimization: surrogates, acquisition functions and the final selection."""
