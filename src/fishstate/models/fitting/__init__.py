"""The machinery of fitting, which knows no model's equations."""
