"""The hedge H = φ + Σ h·Δz: options bought today, and trading between dates. Plain torch modules."""
