"""The test that every claim of convergence must pass, whichever method makes it."""
