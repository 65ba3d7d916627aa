"""Drafts a mapping for tables that are not exact. Only this package guesses."""
