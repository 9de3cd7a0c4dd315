"""The window that opens when no command is given."""
