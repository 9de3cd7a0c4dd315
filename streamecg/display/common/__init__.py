"""The parts that the windows share."""
