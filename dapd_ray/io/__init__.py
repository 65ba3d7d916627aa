"""The ways in and out of a network: tables, DIMACS and NetworkX."""
