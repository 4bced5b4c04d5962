"""Results as JSON and NumPy arrays, never as pickles."""
