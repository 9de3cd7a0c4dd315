"""Scripts for developers. Run them from the repository's root, as python -m tools.GROUP.NAME."""
