"""The stock carried forward, with each year's fishing set by a target.

`base` says what a framework can ask of a forecast. It is answered by `drawn`, which simulates, or
by `conditional`, which solves the fit's own likelihood.
"""
