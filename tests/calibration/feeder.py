"""The tutorial's feeder as a site, and OpenDSS's readings of it where it differs from its model."""

import shutil

from benchmarks.true_feeder import Truth, record, write_export
from tests.config.sites import MODELS, RURAL
from tests.support.sites import make_site
from vvcd.commissioning.proposal import propose_points
from vvcd.config.loader import load_site

MASTER = MODELS / RURAL
HALF_BANK = Truth(["edit capacitor.mill kvar=[150 150]"])
BLOWN_FUSE = Truth(["edit capacitor.mill phases=2 bus1=mill.1.3 bus2=mill.0.0 kvar=[200 200]"])


def rural_site(folder, settings=None, points=propose_points, **options):
    """With a copy of the model, which a test may change."""
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(MASTER, folder)
    return load_site(make_site(folder, folder / RURAL, settings, points, **options))


def rows(site, element, *quantities, phase=None):
    return [
        k
        for k, each in enumerate(site.setup.points)
        if each.element == element and each.quantity in quantities and phase in (None, each.phase)
    ]


def scaled(site, gain, element, *quantities, phase=None):
    return Truth(gains=dict.fromkeys(rows(site, element, *quantities, phase=phase), gain))


def exchanged(first, second):
    return Truth(sources=dict(zip(first + second, second + first, strict=True)))


def export(site, truth=None, seed=1, **options):
    points, values = record(
        MASTER, site.setup.points, truth, seed, **{"has_clocks": True} | options
    )
    return write_export(site.path.with_name("export.csv"), points, values)
