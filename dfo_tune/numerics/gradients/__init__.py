"""Estimates of derivatives from function values."""
