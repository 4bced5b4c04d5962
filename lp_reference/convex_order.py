"""The nearest laws in convex order, after Alfonsi, Corbetta and Jourdain (2019)."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import isotonic_regression

from lp_reference.problem import Discrete, Floats


def project(laws: Sequence[Discrete]) -> list[Discrete]:
    """Put one asset's laws, a pair `(atoms, masses)` for each date, in convex order.

    The last law stays, and its mean becomes the common one. Going backward, each law is replaced by the
    nearest one, in every Wasserstein distance, that the next dominates. A law that is dominated already is
    returned as it came; any other has its atoms moved, sorted and merged.
    """
    ordered = list(laws)
    for date in reversed(range(len(ordered) - 1)):
        ordered[date] = _project_below(ordered[date], ordered[date + 1])
    return ordered


def tidy(atoms: Floats, masses: Floats) -> Discrete:
    """The same law with sorted distinct atoms and positive masses that sum to 1."""
    masses = np.asarray(masses, dtype=float)
    distinct, index = np.unique(np.asarray(atoms, dtype=float)[masses > 0], return_inverse=True)
    return distinct, np.bincount(index, masses[masses > 0]) / masses.sum()


def _project_below(law: Discrete, later: Discrete) -> Discrete:
    """Subtract from the quantile function the increasing part of its excess over the later one."""
    atoms, masses = tidy(*law)
    later_atoms, later_masses = tidy(*later)
    levels, later_levels = np.cumsum(masses), np.cumsum(later_masses)
    cuts = np.union1d(levels, later_levels)
    cell = np.searchsorted(levels, cuts).clip(max=len(atoms) - 1)
    later_cell = np.searchsorted(later_levels, cuts).clip(max=len(later_atoms) - 1)
    excess = np.diff(cuts, prepend=0.0) * (atoms[cell] - later_atoms[later_cell])
    excess = np.bincount(cell, excess, minlength=len(atoms))

    integral = np.cumsum(excess)
    rounding = 1e-11 * (np.abs(later_atoms) @ later_masses)
    if integral.min() >= -rounding and integral[-1] <= rounding:
        return law
    moved = atoms - isotonic_regression(excess / masses, weights=masses).x
    return tidy(moved.clip(later_atoms[0], later_atoms[-1]), masses)
