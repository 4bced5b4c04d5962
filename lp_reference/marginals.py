"""The problem in which every asset's law at every date is known."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lp_reference.convex_order import tidy
from lp_reference.problem import Conditions, Discrete, Floats, Problem, hats, product


def from_marginals(laws: Sequence[Sequence[Discrete]], carry: Floats | None = None) -> Problem:
    """The problem on all combinations of the atoms of `laws[date][asset]`, each `(atoms, masses)`."""
    if len({len(row) for row in laws}) != 1 or not len(laws[0]):
        raise ValueError("laws[date][asset] needs one law for each asset at every date")
    tidied = [[_checked(law, f"laws[{t}][{i}]") for i, law in enumerate(row)] for t, row in enumerate(laws)]
    masses = np.concatenate([masses for row in tidied for _, masses in row])
    counts = np.array([[len(atoms) for atoms, _ in row] for row in tidied])
    first_rows = counts.cumsum().reshape(counts.shape) - counts

    def features(date: int, points: Floats) -> sparse.csr_array:
        return sum(
            hats(atoms, points[:, asset], first_rows[date, asset], len(masses))
            for asset, (atoms, _) in enumerate(tidied[date])
        )

    return Problem(
        nodes=[product([atoms for atoms, _ in row]) for row in tidied],
        conditions=Conditions(features, masses, masses, sparse.csc_array((len(masses), 0))),
        carry=np.ones(counts[1:].shape) if carry is None else carry,
    )


def _checked(law: Discrete, name: str) -> Discrete:
    atoms, masses = (np.asarray(part, dtype=float) for part in law)
    if atoms.ndim != 1 or atoms.shape != masses.shape or not np.isfinite(atoms).all():
        raise ValueError(f"{name} needs a list of finite atoms, and as many masses")
    if not ((masses >= 0).all() and abs(masses.sum() - 1) < 1e-5):
        raise ValueError(f"{name} needs masses that are not negative and add up to 1, not {masses.sum():g}")
    return tidy(atoms, masses)
