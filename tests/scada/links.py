import time
from contextlib import asynccontextmanager

import pytest

from tests.scada.tag_server import POLICY
from vvcd.scada.certificate import make_client_certificate
from vvcd.scada.failures import ScadaError
from vvcd.scada.link import Link
from vvcd.scada.settings import ConnectionSettings


@asynccontextmanager
async def linked(server, points, writable=True, monotonic=time.monotonic, **keys):
    link = Link(ConnectionSettings(server.endpoint, **keys), points, writable, monotonic)
    try:
        yield link
    finally:
        await link.close()


async def failure_of(link, known_uris=None):
    with pytest.raises(ScadaError) as failure:
        await link.read(known_uris or {})
    return failure.value


def security_for(folder, *trusted):
    """The keys of [opcua] with which a new client trusts these parties."""
    certificate, key, store = folder / "client.der", folder / "client.key", folder / "trusted"
    make_client_certificate(certificate, key, "north")
    store.mkdir()
    for k, party in enumerate(trusted):
        (store / f"{k}.der").write_bytes(party.der)
    return {
        "security": POLICY,
        "certificate": certificate,
        "private_key": key,
        "trust_store": store,
    }
