"""Ways to find the paths on which a hedge falls short. Training and the audit both use them."""
