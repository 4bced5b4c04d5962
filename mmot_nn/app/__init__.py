"""Puts a run together: settings → parts → bounds → run folder. Hydra is known only here and in `cli`."""
