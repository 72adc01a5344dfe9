"""Tuning a program that takes its settings as arguments, and prints its metric."""
