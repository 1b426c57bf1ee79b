"""Models that users write on `fishstate.modelling`."""
