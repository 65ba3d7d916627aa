"""MLflow, by way of a journal on disk, so that no solve ever waits for a store."""
