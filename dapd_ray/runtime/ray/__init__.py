"""Agents in Ray actors, joined by channel actors."""
