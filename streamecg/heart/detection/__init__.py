"""Finds R peaks, rates each lead, and follows the best."""
