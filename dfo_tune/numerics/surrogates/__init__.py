"""Polynomial and radial models of an objective (survey section 2.2)."""
