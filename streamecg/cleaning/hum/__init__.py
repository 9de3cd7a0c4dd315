"""Mains hum removal: ``search`` finds the mains, ``harmonics`` follows them, and ``canceller`` subtracts."""
