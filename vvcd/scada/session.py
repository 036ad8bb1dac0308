"""One session with a server: requests within its limits, and what it says of itself."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from asyncua import Client, ua
from asyncua.common.ua_utils import data_type_to_variant_type

from vvcd.control.results.reasons import Reason
from vvcd.scada.connecting import close_client, open_client, server_certificate
from vvcd.scada.credentials import Credentials
from vvcd.scada.failures import RequestError, ScadaError
from vvcd.scada.settings import ConnectionSettings
from vvcd.scada.values import RANGES, content

# The ranges of ServiceLevel, by OPC UA Part 4, 6.6.2.4.2. Between the two a server is degraded.
LOWEST_OPERATIONAL_LEVEL, LOWEST_HEALTHY_LEVEL = 2, 200
_LARGEST_BATCH = 1000
_TOO_LARGE = (
    "BadTooManyOperations",
    "BadRequestTooLarge",
    "BadResponseTooLarge",
    "BadEncodingLimitsExceeded",
)
_NO_TIME = datetime(1970, 1, 2, tzinfo=UTC)  # servers without one give 1601 or 1970
_BUILT_IN_TYPES = range(1, 22)  # their node ids are their variant types


def queries(
    nodes: Iterable[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
) -> list[ua.ReadValueId]:
    return [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node in nodes]


def _standard_queries(*identifiers: int) -> list[ua.ReadValueId]:
    return queries(ua.NodeId(ua.Int32(identifier)) for identifier in identifiers)


_READ_LIMIT = _standard_queries(
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
)
_STATUS = _standard_queries(
    ua.ObjectIds.Server_ServerStatus_State,
    ua.ObjectIds.Server_ServerStatus_CurrentTime,
    ua.ObjectIds.Server_NamespaceArray,
    ua.ObjectIds.Server_ServiceLevel,
)


@dataclass(frozen=True)
class ServerStatus:
    namespaces: tuple[str, ...]
    server_time: datetime | None
    received_s: float  # on the monotonic clock
    service_level: int

    def ages_s(self, stamps: Iterable[datetime | None]) -> list[float | None]:
        """By the server's own clock, so that skew between it and ours ages nothing."""
        if self.server_time is None:
            return [None for _ in stamps]
        now = self.server_time + timedelta(seconds=time.monotonic() - self.received_s)
        return [
            (now - stamp).total_seconds() if stamp and stamp > _NO_TIME else None
            for stamp in stamps
        ]


class Session:
    """Nothing here outlives the connection: a restarted server may differ in everything."""

    def __init__(self, client: Client, endpoint: str) -> None:
        self.client = client
        self.endpoint = endpoint
        self.server_certificate = server_certificate(client)
        self.batch_size = _LARGEST_BATCH

    @classmethod
    async def open(cls, settings: ConnectionSettings, credentials: Credentials) -> "Session":
        session = cls(await open_client(settings, credentials), settings.endpoint)
        try:
            limit = content((await session.read(_READ_LIMIT))[0])
        except BaseException:
            await session.close()
            raise
        if isinstance(limit, int) and limit > 0:
            session.batch_size = min(limit, _LARGEST_BATCH)
        return session

    async def close(self) -> None:
        await close_client(self.client)

    async def status(self) -> ServerStatus:
        """Raises unless the server is running, which asyncua's keep-alive does not look at."""
        state, server_time, namespaces, level = map(content, await self.read(_STATUS))
        if state != ua.ServerState.Running or not isinstance(namespaces, list):
            name = next((known.name for known in ua.ServerState if known == state), "Unknown")
            message = f"{self.endpoint}: the server is not ready; its state is {name}"
            raise ScadaError(message, Reason.SERVER_NOT_RUNNING)
        if not isinstance(server_time, datetime) or not _NO_TIME.year < server_time.year < 9999:
            server_time = None
        if not isinstance(level, int):  # small servers lack it: usable, but never preferred
            level = LOWEST_OPERATIONAL_LEVEL
        return ServerStatus(tuple(namespaces), server_time, time.monotonic(), level)

    async def read(self, wanted: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
        """In batches, one after another. They shrink if the server's limit is not as stated."""
        readings: list[ua.DataValue] = []
        while batch := list(wanted[len(readings) : len(readings) + self.batch_size]):
            try:
                readings += await self._read_batch(batch)
            except RequestError as error:
                if error.status not in _TOO_LARGE or len(batch) == 1:
                    raise
                self.batch_size = len(batch) // 2
        return readings

    async def _read_batch(self, batch: list[ua.ReadValueId]) -> list[ua.DataValue]:
        request = ua.ReadParameters(
            TimestampsToReturn=ua.TimestampsToReturn.Both, NodesToRead=batch
        )
        try:
            readings = await self.client.uaclient.read(request)
            if len(readings) != len(batch):
                raise ValueError(f"{len(readings)} answers came for {len(batch)} nodes")
        except Exception as error:  # a garbled answer can raise any kind
            raise RequestError(self.endpoint, error) from None
        return readings

    async def data_type(self, node: ua.NodeId) -> ua.VariantType:
        """The type that a write to the node must have. ValueError if there is none."""
        (declared,) = await self.read(queries([node], ua.AttributeIds.DataType))
        type_id = content(declared)
        if not isinstance(type_id, ua.NodeId):
            raise ValueError(f"the node's type cannot be read ({status_of(declared)})")
        if built_in := built_in_type(type_id):
            return built_in
        # An abstract or a derived type: the present value shows what the server likes.
        (present,) = await self.read(queries([node]))
        if present.Value is not None and present.Value.VariantType in RANGES:
            return present.Value.VariantType
        try:
            return await data_type_to_variant_type(self.client.get_node(type_id))
        except Exception as error:  # as in _read_batch
            raise RequestError(self.endpoint, error) from None


def built_in_type(type_id: ua.NodeId) -> ua.VariantType | None:
    number = type_id.Identifier
    if type_id.NamespaceIndex == 0 and isinstance(number, int) and number in _BUILT_IN_TYPES:
        return ua.VariantType(number)
    return None


def status_of(reading: ua.DataValue) -> str:
    return reading.StatusCode.name if reading.StatusCode else "Good"
