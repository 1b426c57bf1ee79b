"""ICES' advice for stocks of category 3, by the rfb, rb and chr rules on an index and lengths."""
