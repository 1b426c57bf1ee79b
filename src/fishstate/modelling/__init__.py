"""One way to state a model with hidden states, and all that follows from it. It knows no fish."""
