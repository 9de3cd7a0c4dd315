"""Runs the pipeline over files."""
