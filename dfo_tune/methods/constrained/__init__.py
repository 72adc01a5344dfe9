"""Methods that model or poll within constraints (survey section 7). See also `wrappers`."""
