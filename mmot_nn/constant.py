"""Arrays that follow tensors to their device and precision."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor


class Constant:
    """An array that is copied to each device and precision once. Integers stay integers, for indexing."""

    def __init__(self, values: ArrayLike) -> None:
        self.values = np.array(values)
        self._copies: dict[tuple[torch.device, torch.dtype], Tensor] = {}

    def like(self, paths: Tensor) -> Tensor:
        """The array on the device of `paths`, and in their precision."""
        key = paths.device, paths.dtype
        if key not in self._copies:
            dtype = torch.int64 if self.values.dtype.kind == "i" else paths.dtype
            with torch.inference_mode(False):  # the copy may be used under autograd later
                self._copies[key] = torch.tensor(self.values, dtype=dtype, device=paths.device)
        return self._copies[key]
