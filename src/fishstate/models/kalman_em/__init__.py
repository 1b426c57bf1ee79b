"""Catch at age with additive errors, by Kalman filter and EM (Mendelssohn 1988)."""
