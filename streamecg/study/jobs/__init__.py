"""Turns a call of ``process`` into jobs, and runs them."""
