"""Split networks: each region reads, solves, finishes and writes its own part."""
