"""An OPC UA server that reads like a site's own model, with noise, and obeys commands at once.

It is a load for the daemon, not a test of it: the physics are the daemon's own, which is what
lets it serve 10,000 points without crowding out the process that is being measured.
"""

import asyncio
import logging
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from asyncua import Server, ua
from asyncua.common.callback import CallbackType, ServerItemCallback

from vvcd.commissioning.proposal import SIMULATOR_NAMESPACE
from vvcd.config.loader import Site, load_site
from vvcd.control.measurements.expectation import model_readings
from vvcd.control.measurements.image import ProcessImage
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.points import WRITTEN, Quantity
from vvcd.scada.node_ids import parse_node_id

_FOLDER_SIZE = 50  # adding a node costs as much as its folder is large
_REFRESH_S = 1.0


class Replay:
    def __init__(self, site: Site, server: Server, namespaces: list[str]) -> None:
        self._setup, self._server, points = site.setup, server, site.setup.points
        self.nodes = [parse_node_id(point.node_id).resolve(namespaces) for point in points]
        self._index = {node: k for k, node in enumerate(self.nodes)}
        point_map, self._settings = PointMap(site.setup), np.full(len(points), np.nan)
        self._position_point = {}
        for device in site.setup.network.devices:
            (self._position_point[device.name],) = point_map.position_points(device)
            self._settings[self._position_point[device.name]] = device.initial
        self._noise = np.array([0.002 if p.quantity is Quantity.VOLTAGE else 0.01 for p in points])
        self._random = np.random.default_rng(0)
        self._refreshed_s = -np.inf
        self._refreshing: asyncio.Task[None] | None = None

    async def refresh(self) -> None:
        image = ProcessImage.untimed(self._settings, np.zeros(len(self.nodes), int))
        noisy = model_readings(self._setup, image) * self._random.normal(1, self._noise)
        values, now = np.where(np.isnan(self._settings), noisy, self._settings), datetime.now(UTC)
        for point, node, value in zip(self._setup.points, self.nodes, values, strict=True):
            if point.quantity not in WRITTEN:
                raw = ua.Variant(float(point.to_raw(value)), ua.VariantType.Float)
                await self._server.write_attribute_value(
                    node, ua.DataValue(raw, SourceTimestamp=now)
                )
        self._refreshed_s = time.monotonic()

    async def after_write(self, event: ServerItemCallback, _: object) -> None:
        """The heartbeat ends a cycle, so refreshing just after it disturbs none."""
        for write in event.request_params.NodesToWrite if event.is_external else ():
            point = self._setup.points[self._index[write.NodeId]]
            if point.quantity is Quantity.COMMAND:
                self._settings[self._position_point[point.element]] = write.Value.Value.Value
            elif time.monotonic() - self._refreshed_s > _REFRESH_S:
                self._refreshing = asyncio.create_task(self.refresh())


async def serve(site: Site) -> None:
    server = Server()
    await server.init()
    server.set_endpoint(site.connection.endpoint)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    namespace = await server.register_namespace(SIMULATOR_NAMESPACE)
    replay = Replay(site, server, await server.get_namespace_array())
    for k, node in enumerate(replay.nodes):
        if k % _FOLDER_SIZE == 0:
            folder = await server.nodes.objects.add_folder(namespace, f"from {k}")
        variable = await folder.add_variable(node, f"{namespace}:{k}", 0.0, ua.VariantType.Float)
        await variable.set_writable()
    await replay.refresh()
    server.subscribe_server_callback(CallbackType.PostWrite, replay.after_write)
    async with server:
        print("ready", flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    asyncio.run(serve(load_site(Path(sys.argv[1]))))
