"""Global methods (survey sections 8.2 and 8.3)."""
