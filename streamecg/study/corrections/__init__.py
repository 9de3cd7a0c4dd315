"""The user's edits to a recording's beats: how they are stored, found and applied."""
