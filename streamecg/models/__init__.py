"""The runtime of the small neural networks, and their trained weights as plain arrays."""
