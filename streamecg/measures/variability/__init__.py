"""Heart-rate variability of any span of intervals."""
