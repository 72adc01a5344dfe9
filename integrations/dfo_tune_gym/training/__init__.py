"""One training run: its plan, its portfolio of learners and its final selection."""
