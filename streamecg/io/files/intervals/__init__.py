"""Files that hold intervals or beat times in place of a signal."""
