"""Beat detection, signal quality and rhythm."""
