"""Finds a fetus's beats in abdominal leads."""
