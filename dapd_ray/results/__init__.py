"""Judging a point, and writing it down."""
