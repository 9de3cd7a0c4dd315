"""How many times faster than a human's each heart runs. ``timing.time_base`` applies it."""

TIME_SCALES = {"human": 1.0, "dog": 1.4, "rabbit": 2.5, "rat": 4.5, "mouse": 7.0}
