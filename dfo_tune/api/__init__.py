"""The entry points that need no machine-learning library."""
