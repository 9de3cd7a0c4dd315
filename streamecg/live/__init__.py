"""The running loop from an inlet to the sinks."""
