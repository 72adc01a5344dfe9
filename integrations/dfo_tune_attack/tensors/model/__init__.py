"""The model under test: how it is called, and what its outputs mean."""
