"""Random numbers for a simulated census, the same however its draws are divided into blocks."""

from typing import Any

import numpy as np

from .._parallel import stream
from .._types import Array


class Noise:
    """Of one area. Each call goes on to the next draws, and gives the shape (draw, unit).

    Single precision takes less than half the time, and its rounding is far below Monte Carlo error.
    """

    def __init__(self, seed: int, area: str) -> None:
        self._seed, self._area = seed, area
        self._sources: dict[str, Any] = {}

    def _bits(self, purpose: str, draws: int, units: int) -> Array:
        """Uniform from -2^31 to 2^31, for an even number of units."""
        if purpose not in self._sources:
            self._sources[purpose] = stream(self._seed, purpose, self._area).bit_generator
        raw = self._sources[purpose].random_raw((draws, (units + 1) // 2))
        return raw.view(np.int32).astype(np.float32)

    def uniform(self, draws: int, units: int) -> Array:
        return self._bits("uniform units", draws, units)[:, :units] / 2**32 + 0.5

    def normal(self, draws: int, units: int, *, of_what: str = "units") -> Array:
        """By Box and Muller's method, which unlike NumPy's own runs on vector instructions."""
        bits = self._bits(f"normal {of_what}", draws, units)
        half = bits.shape[1] // 2
        radius, angle = np.abs(bits[:, :half]), bits[:, half:] * np.float32(np.pi / 2**31)
        radius += 0.5
        radius /= 2**31
        np.log(radius, out=radius)
        radius *= -2
        np.sqrt(radius, out=radius)
        np.multiply(np.cos(angle), radius, out=bits[:, :half])
        np.multiply(np.sin(angle, out=angle), radius, out=bits[:, half:])
        return bits[:, :units]
