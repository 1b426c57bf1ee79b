"""Immutable results, their checks and their saved form."""
