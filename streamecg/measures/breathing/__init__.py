"""Breathing, derived from the ECG."""
