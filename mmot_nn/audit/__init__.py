"""From a trained strategy to a bound: search the support for its worst shortfall, and add that as cash."""
