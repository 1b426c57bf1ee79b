"""The stock carried forward, with each year's fishing set by a target.

`base` says what a framework can ask of a forecast. It is answered by `drawn` and `drawn_year`,
which simulate, or by `conditional`, which solves the fit's likelihood again.
"""
