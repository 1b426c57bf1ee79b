"""Harvest rules tried on a simulated stock, which is observed, assessed and fished each year."""
