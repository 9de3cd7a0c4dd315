"""Time: even stamps from uneven ones, gaps, repeats, lost packets, the true rate and the time base."""
