"""Validated, immutable data, labelled by year and age."""
