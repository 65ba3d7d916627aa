"""What is solved: columns, rows and coefficients, and the certificate of a point."""
