"""Accuracy on public recordings, beside the peers."""
