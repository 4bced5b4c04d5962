"""Minimise price(φ) + E_θ β_γ(c − H): the module, and the penalties, samplers and schedules that it takes."""
