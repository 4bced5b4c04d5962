"""Linear programs for martingale optimal transport."""
