"""Methods for abundance indices: filling their gaps, and smoothing tag recoveries."""
