"""The first step of reading tables: files become grids of cells. Nothing here knows a meaning."""
