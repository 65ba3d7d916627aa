"""Whole runs and sweeps: the driver, MLflow, experiment files, plots and jobs."""
