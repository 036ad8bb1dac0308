"""Applies the band of reactive power at the grid connection to the model."""

from dataclasses import replace
from math import inf

from vvcd.config.document import Document
from vvcd.config.findings import listed, quoted
from vvcd.control.site.points import SITE, Point, Quantity
from vvcd.control.site.policy import LimitPolicy
from vvcd.network.exchange import ExchangeBand
from vvcd.network.model import Network


def with_exchange_band(document: Document, limits: LimitPolicy, network: Network) -> Network:
    """Problems go to the document's findings."""
    source, sources = limits.source, [each.name for each in network.sources]
    if source is not None and (source := source.strip().lower()) not in sources:
        cause = f"source {quoted(source)} is not a source of the model"
        document.error(("limits", "source"), cause, f"it has {listed(sources)}")
        return network
    low, high = limits.source_min_kvar, limits.source_max_kvar
    band = ExchangeBand(
        source,
        -inf if low is None else low,
        inf if high is None else high,
        limits.source_min_power_factor,
    )
    return network if band == ExchangeBand() else replace(network, exchange=band)


def with_targets(network: Network, points: tuple[Point, ...]) -> Network:
    """A site with a target has a band, if only an open one."""
    elements = [point.element for point in points if point.quantity is Quantity.REACTIVE_TARGET]
    if network.exchange or not elements:
        return network
    is_named = len(elements) == 1 and elements != [SITE]
    return replace(network, exchange=ExchangeBand(elements[0] if is_named else None))
