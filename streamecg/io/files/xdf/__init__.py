"""XDF, read and written a chunk at a time, which pyxdf cannot do."""
