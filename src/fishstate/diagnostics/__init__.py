"""The diagnostics that a review panel asks for, written once for every model."""
