"""From a fit to a catch limit, for any model.

Three records are each made in one place, and all else reads them:

- `timeline`: which year is which.
- `points`: which reference points are in force, and where each came from.
- `status`: the last estimates against those points.

`forecast` carries the stock forward, and each of the `frameworks` says what to ask of it.
`equilibrium` and `closed_loop` are the long simulations. `consistency` marks whatever a later
command has put out of date.
"""
