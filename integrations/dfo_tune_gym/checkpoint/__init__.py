"""The record of a training run, from which it can be resumed."""
