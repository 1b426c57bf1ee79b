"""SAM's rarer options. Each module has an option's equations, and then any set-up that it needs.

The symbols are those of `state_space.equations`, which calls each option where it applies.
"""
