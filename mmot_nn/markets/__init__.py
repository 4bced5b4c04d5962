"""What is known: marginal laws, or quotes. NumPy only."""
