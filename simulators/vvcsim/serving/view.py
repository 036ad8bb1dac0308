"""Shows the tags to a client that browses. They all lie directly under Objects."""

from collections.abc import Callable

from asyncua import ua
from asyncua.server.address_space import AddressSpace, ViewService

from vvcsim.serving.tags import Tags, browse_name

_OBJECTS = ua.NodeId(ua.Int32(ua.ObjectIds.ObjectsFolder))


class FieldView(ViewService):
    def __init__(
        self, space: AddressSpace, tags: Tags, namespaces: Callable[[], list[str]]
    ) -> None:
        super().__init__(space)
        self._tags, self._namespaces = tags, namespaces

    def _browse(self, desc: ua.BrowseDescription) -> ua.BrowseResult:
        if self._tags.find(desc.NodeId, self._namespaces()):
            return ua.BrowseResult()
        result = super()._browse(desc)
        if desc.NodeId == _OBJECTS:
            references = [_reference(node) for node in self._tags.nodes(self._namespaces())]
            if references and self._is_suitable_ref(desc, references[0]):  # they are all alike
                result.References += references
        return result


def _reference(node: ua.NodeId) -> ua.ReferenceDescription:
    name = browse_name(node)
    return ua.ReferenceDescription(
        ReferenceTypeId=ua.NodeId(ua.Int32(ua.ObjectIds.Organizes)),
        IsForward=True,
        NodeId=ua.ExpandedNodeId(node.Identifier, node.NamespaceIndex),
        BrowseName=name,
        DisplayName=ua.LocalizedText(name.Name),
        NodeClass=ua.NodeClass.Variable,
        TypeDefinition=ua.ExpandedNodeId(ua.Int32(ua.ObjectIds.BaseDataVariableType)),
    )
