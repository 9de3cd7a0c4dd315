"""Signal-processing parts that several stages use."""
