"""From a lead to the beat table."""
