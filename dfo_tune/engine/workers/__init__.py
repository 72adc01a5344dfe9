"""Evaluations in other threads, processes and machines."""
