"""Split networks on disk."""
