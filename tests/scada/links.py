from contextlib import asynccontextmanager

from vvcd.scada.link import Link
from vvcd.scada.settings import ConnectionSettings


@asynccontextmanager
async def linked(server, points, writable=True, timeout_s=10.0):
    link = Link(ConnectionSettings(server.endpoint, timeout_s=timeout_s), points, writable)
    try:
        yield link
    finally:
        await link.close()
