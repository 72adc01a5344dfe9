"""Methods that chain, restart or race others."""
