"""The population models, a subpackage each, over one shared biology."""
