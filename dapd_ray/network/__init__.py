"""The model, and the ways in and out of it."""
