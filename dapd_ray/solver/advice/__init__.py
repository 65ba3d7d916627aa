"""What one more unit of a demand would cost, and what one more unit of a limit would save."""
