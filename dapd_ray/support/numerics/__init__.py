"""Arrays, compiled kernels, seeded draws and matching by labels."""
