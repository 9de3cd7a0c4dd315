"""The denoiser that uses no future sample."""
