"""What every other package may use. None of it knows of networks or agents."""
