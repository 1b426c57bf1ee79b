"""Reference points from long simulations with random recruitment, biology and advice error."""
