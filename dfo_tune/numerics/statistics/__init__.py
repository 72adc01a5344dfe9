"""Means and their errors, search distributions, and models of cost and fidelity."""
