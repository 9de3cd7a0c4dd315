"""The denoiser that looks 1.5 s ahead."""
