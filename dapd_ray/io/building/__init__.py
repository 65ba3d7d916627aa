"""The last step of reading tables: the mapping makes a network of the grids, and is obeyed."""
