"""Last year's assessment on this year's data, and what changed."""
