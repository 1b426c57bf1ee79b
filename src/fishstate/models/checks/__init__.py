"""Signs that a converged fit may still mislead, for the models that share them."""
