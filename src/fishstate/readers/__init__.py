"""Files in, data objects out."""
