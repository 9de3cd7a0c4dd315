"""The file edge: readers and writers."""
