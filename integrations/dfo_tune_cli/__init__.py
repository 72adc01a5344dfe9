"""The `dfo-tune` command."""
