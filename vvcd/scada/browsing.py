"""All the variables that a server shows under Objects. Nothing here can write."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from asyncua import ua

from vvcd.scada.batches import BatchReader
from vvcd.scada.credentials import load_credentials
from vvcd.scada.failures import RequestError, ScadaError
from vvcd.scada.node_ids import NodeAddress
from vvcd.scada.session import Session, queries, status_of
from vvcd.scada.settings import ConnectionSettings
from vvcd.scada.values import content

# Some servers make up nodes without end.
MOST_REFERENCES, MOST_DEPTH = 1_000_000, 50
_NODES_PER_REQUEST, _REFERENCES_PER_PAGE = 64, 1000
_STALLS_TO_BEAR = 8
_HIERARCHICAL = ua.NodeId(ua.Int32(ua.ObjectIds.HierarchicalReferences))
_HAS_PROPERTY = ua.NodeId(ua.Int32(ua.ObjectIds.HasProperty))
_ACCESS = ("none", "read", "write", "read write")  # by the two lowest bits of an access level


@dataclass(frozen=True)
class Variable:
    node_id: str  # as a point list has it
    path: str
    description: str
    data_type: str
    access: str  # this user's
    value: object  # or its status, unless that is Good
    unit: str


@dataclass
class TagList:
    variables: list[Variable] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)  # why variables may be missing


@dataclass(slots=True)
class _Node:
    id: ua.NodeId
    path: tuple[str, ...]
    unit_property: ua.NodeId | None = None


def browse_server(settings: ConnectionSettings, on_progress: Callable[[int], None]) -> TagList:
    """`on_progress` is told the number of variables so far."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # our errors say it better
    return asyncio.run(_browse(settings, on_progress))


async def _browse(settings: ConnectionSettings, on_progress: Callable[[int], None]) -> TagList:
    session = await Session.open(settings, load_credentials(settings))
    try:
        namespaces = (await session.status()).namespaces
        walk = _Walk(session, namespaces)
        await walk.run(on_progress)
        if walk.gaps and not walk.variables:
            raise ScadaError(f"{session.endpoint}: {walk.gaps[0]}")
        nodes = sorted(walk.variables, key=lambda node: node.path)
        patience_s = _STALLS_TO_BEAR * settings.timeout_s
        return TagList(await _described(session, namespaces, nodes, patience_s), walk.gaps)
    finally:
        await session.close()


class _Walk:
    """Breadth first and each node once, so a variable has its shortest path, and circles end."""

    def __init__(self, session: Session, namespaces: Sequence[str]) -> None:
        self._session, self._namespaces = session, namespaces
        self._waiting = deque([_Node(ua.NodeId(ua.Int32(ua.ObjectIds.ObjectsFolder)), ())])
        self._seen: set[ua.NodeId] = set()
        self._batch_size, self._references = _NODES_PER_REQUEST, 0
        self.variables: list[_Node] = []
        self.gaps: list[str] = []

    async def run(self, on_progress: Callable[[int], None]) -> None:
        while self._waiting and self._references < MOST_REFERENCES:
            count = min(self._batch_size, len(self._waiting))
            await self._visit([self._waiting.popleft() for _ in range(count)])
            on_progress(len(self.variables))
        if self._references >= MOST_REFERENCES:
            self.gaps.append(f"browsing stopped after {MOST_REFERENCES:,} references")

    async def _visit(self, nodes: list[_Node]) -> None:
        """Servers limit the nodes of a request and its continuation points, often unstated."""
        try:
            failures = await self._follow(nodes)
        except RequestError as error:
            await self._session.status()  # raises if the fault is the server's, not a node's
            failures = [(node, error.status or "no answer") for node in nodes]
        if failures and len(nodes) > 1:
            if len(failures) > 1:
                self._batch_size = max(1, len(nodes) // 2)
                self._waiting.extendleft(node for node, _ in reversed(failures))
            else:
                await self._visit([failures[0][0]])
            return
        self._batch_size = min(self._batch_size + 1, _NODES_PER_REQUEST)
        for node, why in failures:
            self.gaps.append(f"{'/'.join(node.path) or 'Objects'} cannot be browsed ({why})")

    async def _follow(self, nodes: list[_Node]) -> list[tuple[_Node, str]]:
        """To the last page of each. Gives those that failed, with their status."""
        failures, continuations = [], list[bytes]()
        while nodes and self._references < MOST_REFERENCES:
            pages = await self._pages(nodes, continuations)
            for node, page in pages:
                if page.StatusCode.is_bad():
                    failures.append((node, page.StatusCode.name))
                # An empty page counts as a full one if another follows, or they might never end.
                promised = _REFERENCES_PER_PAGE if page.ContinuationPoint else 0
                self._references += len(page.References or ()) or promised
                for reference in page.References or ():
                    self._note(node, reference)
            nodes = [node for node, page in pages if page.ContinuationPoint]
            continuations = [page.ContinuationPoint for _, page in pages if page.ContinuationPoint]
        return failures

    async def _pages(
        self, nodes: list[_Node], continuations: list[bytes]
    ) -> list[tuple[_Node, ua.BrowseResult]]:
        client = self._session.client.uaclient
        try:
            if continuations:
                pages = await client.browse_next(ua.BrowseNextParameters(False, continuations))
            else:
                pages = await client.browse(_request(nodes))
            return list(zip(nodes, pages, strict=True))
        except Exception as error:  # a garbled answer can raise any kind
            raise RequestError(self._session.endpoint, error) from None

    def _note(self, parent: _Node, reference: ua.ReferenceDescription) -> None:
        node_id, name = self._own_id(reference.NodeId), reference.BrowseName
        if node_id is None or _standard_name(node_id):
            return  # another server's, or this one's own diagnostics
        if reference.ReferenceTypeId == _HAS_PROPERTY and name.NamespaceIndex == 0:
            if name.Name == "EngineeringUnits":
                parent.unit_property = node_id
        elif len(parent.path) == MOST_DEPTH:
            if (gap := f"nodes more than {MOST_DEPTH} levels deep are left out") not in self.gaps:
                self.gaps.append(gap)
        elif node_id not in self._seen:
            self._seen.add(node_id)
            node = _Node(node_id, (*parent.path, name.Name or ""))
            self._waiting.append(node)  # a variable too: a structure's fields lie below it
            if reference.NodeClass == ua.NodeClass.Variable:
                self.variables.append(node)

    def _own_id(self, node: ua.NodeId) -> ua.NodeId | None:
        if getattr(node, "ServerIndex", 0):
            return None
        namespace = getattr(node, "NamespaceUri", None) or node.NamespaceIndex
        plain = ua.NodeId(node.Identifier, node.NamespaceIndex)
        return NodeAddress(namespace, plain).resolve(self._namespaces)


def _request(nodes: list[_Node]) -> ua.BrowseParameters:
    wanted = [
        ua.BrowseDescription(
            NodeId=node.id,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=_HIERARCHICAL,
            IncludeSubtypes=True,
            NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
            ResultMask=ua.BrowseResultMask.All,
        )
        for node in nodes
    ]
    request = ua.BrowseParameters(
        RequestedMaxReferencesPerNode=_REFERENCES_PER_PAGE, NodesToBrowse=wanted
    )
    request.View.Timestamp = ua.get_win_epoch()  # any other asks for the nodes of that moment
    return request


async def _described(
    session: Session, namespaces: Sequence[str], nodes: list[_Node], patience_s: float
) -> list[Variable]:
    async def read(
        attribute: ua.AttributeIds, ids: dict[int, ua.NodeId], pick: Callable = content
    ) -> dict[int, object]:
        wanted = dict(zip(ids, queries(ids.values(), attribute), strict=True))
        return {
            k: pick(reading)
            async for batch, readings in BatchReader(patience_s).read(session, wanted)
            for k, reading in zip(batch, readings, strict=True)
        }

    own = {k: node.id for k, node in enumerate(nodes)}
    properties = {k: node.unit_property for k, node in enumerate(nodes) if node.unit_property}
    descriptions = await read(ua.AttributeIds.Description, own)
    types = await read(ua.AttributeIds.DataType, own)
    levels = await read(ua.AttributeIds.UserAccessLevel, own)
    units = await read(ua.AttributeIds.Value, properties)
    values = await read(ua.AttributeIds.Value, own, _shown)
    return [
        Variable(
            node_id=_written(node.id, namespaces),
            path="/".join(node.path),
            description=_text(descriptions.get(k)),
            data_type=_standard_name(types.get(k)),
            access=_ACCESS[level % 4] if isinstance(level := levels.get(k), int) else "",
            value=values.get(k, "BadTimeout"),
            unit=_text(getattr(units.get(k), "DisplayName", None)),
        )
        for k, node in enumerate(nodes)
    ]


def _written(node: ua.NodeId, namespaces: Sequence[str]) -> str:
    """With the namespace's URI, which outlasts its index."""
    index = node.NamespaceIndex
    uri = namespaces[index] if 0 < index < len(namespaces) else None
    if not uri or namespaces.index(uri) != index:
        return node.to_string()
    return f"nsu={uri.replace(';', '%3B')};{node.to_string().partition(';')[2]}"


def _shown(reading: ua.DataValue) -> object:
    value = content(reading)
    if value is None:
        return status_of(reading).removeprefix("Good")
    return value if isinstance(value, int | float | str) else f"({type(value).__name__})"


def _standard_name(node: object) -> str:
    is_standard = isinstance(node, ua.NodeId) and node.NamespaceIndex == 0
    return ua.ObjectIdNames.get(getattr(node, "Identifier", 0), "") if is_standard else ""


def _text(localised: object) -> str:
    return getattr(localised, "Text", None) or ""
