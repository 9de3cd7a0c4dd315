"""Real-time ECG."""
