"""Tuning trainings over seeds."""
