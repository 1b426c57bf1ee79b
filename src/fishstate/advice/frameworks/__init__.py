"""Whose advice to give. Each framework is one module: its defaults, rule, table and sentence."""
