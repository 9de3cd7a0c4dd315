"""The manifest of the recordings that the tools use, and the command that fetches them."""
