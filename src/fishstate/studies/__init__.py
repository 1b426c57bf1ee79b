"""Simulation studies: those of the papers, and of any fit."""
