"""After a change-over, the new server may not have heard yet what the old one told us."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vvcd.control.measurements.image import ProcessImage, Quality
from vvcd.control.site.points import ANALOGUE, Point

_CATCH_UP_S = 300.0  # several polls of a slow gateway; after that, it is the clocks that differ


class CatchUp:
    """An earlier position would pass for a move back, and the step would be commanded again.

    Analogue values are left alone: the control allows for their being late.
    """

    def __init__(self, points: Sequence[Point]) -> None:
        self._is_discrete = np.array([point.quantity not in ANALOGUE for point in points], bool)
        self._values, self._sampled_s = np.full((2, len(points)), np.nan)
        self._endpoint: str | None = None
        self._until_s = float("-inf")

    def screen(self, image: ProcessImage, endpoint: str, now_s: float) -> ProcessImage:
        """Marks as bad what differs from the last good reading, and is older."""
        if self._endpoint not in (None, endpoint):
            self._until_s = now_s + _CATCH_UP_S
        self._endpoint, sampled_s = endpoint, now_s - image.source_age_s
        is_older = (image.values != self._values) & (sampled_s < self._sampled_s)
        is_behind = self._is_discrete & is_older & (now_s < self._until_s)
        quality = np.where(is_behind, Quality.BAD.value, image.quality)
        is_good = quality != Quality.BAD
        self._values[is_good], self._sampled_s[is_good] = image.values[is_good], sampled_s[is_good]
        return replace(image, values=np.where(is_behind, np.nan, image.values), quality=quality)
