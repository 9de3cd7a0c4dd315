"""EDF, EDF+ and BDF, read and written a piece at a time, which their libraries cannot do."""
