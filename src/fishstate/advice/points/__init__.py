"""Reference points: the one `record` of them, and each of their sources."""
