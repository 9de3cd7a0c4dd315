"""Finds the boundaries of the P wave, the QRS complex and the T wave."""
