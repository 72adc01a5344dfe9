"""Gradient boosting, in which one fit scores every number of rounds."""
