"""How many times faster than a human's each heart runs. Every time and band is scaled by that."""

TIME_SCALES = {"human": 1.0, "dog": 1.4, "rabbit": 2.5, "rat": 4.5, "mouse": 7.0}
