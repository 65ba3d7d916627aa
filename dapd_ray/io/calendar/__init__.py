"""The labels of periods, as places in time."""
