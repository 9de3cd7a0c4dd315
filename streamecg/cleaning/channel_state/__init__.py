"""Tells good channels from flat, clipped and noisy ones, and keeps the bad ones out of all references."""
