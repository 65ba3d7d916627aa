"""The second step of reading tables: grids become a mapping. Only this step guesses."""
