"""Gaps in related indices, filled by multivariate normal EM (Brodziak 2007)."""
