"""Signals in text files, as devices and spreadsheets save them."""
