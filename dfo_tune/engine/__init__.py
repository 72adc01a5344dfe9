"""The one driver under every entry point: budgets, history, workers and checkpoints."""
