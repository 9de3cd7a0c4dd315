# Raise it whenever results change; tests/test_version.py notices when they have.
VERSION = "0.3.0"
