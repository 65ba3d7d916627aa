"""Sweeps: a file becomes trials, trials become Ray tasks, and their results a table and plots."""
