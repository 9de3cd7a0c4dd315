"""The edges: files, LSL streams, devices and sinks."""
