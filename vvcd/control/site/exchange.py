"""The bands of reactive power that hold at a moment: the site's own, and the operator's."""

from collections.abc import Mapping

from vvcd.control.site.points import SITE
from vvcd.control.site.setup import ControlSetup
from vvcd.network.exchange import ExchangeBand

_TOLERANCE_SHARE = 0.03  # of the network's size: a meter's error and deadband


def bands_in_force(setup: ControlSetup, targets_kvar: Mapping[str, float]) -> list[ExchangeBand]:
    """The site's comes first. A target for the same sources takes its place."""
    network = setup.network
    if (own := network.exchange) is None:
        return []
    tolerance_kvar = setup.limits.target_tolerance_kvar or _TOLERANCE_SHARE * network.size_kva
    bands = {own.source: own}
    for element, kvar in targets_kvar.items():
        source = own.source if len(network.sources) == 1 else None if element == SITE else element
        bands[source] = ExchangeBand(source, kvar - tolerance_kvar, kvar + tolerance_kvar)
    return list(bands.values())
