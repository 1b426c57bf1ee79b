"""Running any model by its name: a fit, its refits and the export of its posterior."""
