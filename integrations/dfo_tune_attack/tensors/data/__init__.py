"""Inputs and labels, from arrays, data sets and loaders."""
