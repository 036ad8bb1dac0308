"""What the upstream operator allows at the grid connection."""

from dataclasses import dataclass
from math import inf, sqrt


@dataclass(frozen=True)
class ExchangeBand:
    """Of the reactive power. Drawn from the grid is positive."""

    source: str | None = None  # None for all together
    min_kvar: float = -inf
    max_kvar: float = inf
    min_power_factor: float | None = None

    @property
    def kvar_per_kw(self) -> float | None:
        factor = self.min_power_factor
        return None if factor is None else sqrt(1 - factor**2) / factor

    def edges_kvar(self, active_kw: float) -> tuple[float, float]:
        most_kvar = inf if self.kvar_per_kw is None else self.kvar_per_kw * abs(active_kw)
        return max(self.min_kvar, -most_kvar), min(self.max_kvar, most_kvar)

    def excess_kvar(self, drawn_kva: complex) -> float:
        """Zero within the band, and negative below it."""
        low, high = self.edges_kvar(drawn_kva.real)
        return max(drawn_kva.imag - high, 0) or min(drawn_kva.imag - low, 0)
