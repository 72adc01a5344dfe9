"""Methods that run any other on a changed objective: a merit function, or a sample average."""
