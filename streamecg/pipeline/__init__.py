"""Wires the stages from settings."""
