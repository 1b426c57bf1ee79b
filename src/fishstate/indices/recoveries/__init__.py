"""The empirical Bayes smoother of tag recoveries (Yee 1988)."""
