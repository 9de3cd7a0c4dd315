"""Stages that take samples and return cleaner samples."""
