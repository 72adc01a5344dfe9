"""Attacks on models of tables, in NumPy."""
