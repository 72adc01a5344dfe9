"""The cheap problems that a method solves to choose a step."""
