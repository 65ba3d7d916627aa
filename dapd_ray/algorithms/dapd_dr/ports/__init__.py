"""`dapd-dr` for columns with any number of ports and any coefficients. Read `kernels` first."""
