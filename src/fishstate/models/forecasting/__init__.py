"""Carrying a fitted stock beyond its data, by the model's equations."""
