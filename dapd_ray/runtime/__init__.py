"""The two ways to run agents: `sim` in one process, and Ray actors."""
