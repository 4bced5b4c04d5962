"""The law of one asset at one date."""

from abc import ABC, abstractmethod

from mmot_nn.markets.market import Floats


class Law(ABC):
    """A probability law on the line, with a finite mean.

    Attributes:
        mean: Its expectation.
        deviation: A finite measure of its spread, near the standard deviation. 0 for a single atom.
        box: The interval on which hedges are audited.
        tail_mass: The probability outside the box.
        atoms: The sorted distinct values inside the box of a discrete law, else `None`.
        masses: The atoms' probabilities, else `None`.
    """

    mean: float
    deviation: float
    box: tuple[float, float]
    tail_mass: float
    atoms: Floats | None
    masses: Floats | None

    @abstractmethod
    def call(self, strikes: Floats) -> Floats:
        """E(X − K)⁺ under the whole law, for strikes K of any shape."""

    @abstractmethod
    def quantile(self, levels: Floats) -> Floats:
        """The quantile function of the whole law, for levels in (0, 1) of any shape."""
