"""Surplus production in continuous time (Pedersen and Berg 2017)."""
