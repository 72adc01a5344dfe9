"""Bandit methods (survey sections 4.2 and 6.4)."""
