"""The log-scale state-space model of catch at age (Nielsen and Berg 2014).

Start with `equations`, which has the whole of the usual model. SAM's rarer options are in
`options`, a module each. `statement` and `observing` build the model from the settings and data.
"""
