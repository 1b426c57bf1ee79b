"""Estimation machinery that knows nothing of fish."""
