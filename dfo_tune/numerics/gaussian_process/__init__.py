"""Gaussian processes: kernels, posteriors, output warping and expected improvement."""
