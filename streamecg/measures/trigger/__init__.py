"""R peaks that are recognised as they happen."""
