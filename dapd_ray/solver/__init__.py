"""The driver, and the central steps that judge a run: presolve, termination and repair."""
