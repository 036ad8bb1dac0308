import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from tests.scada.doorway import Doorway
from tests.scada.links import security_for
from tests.scada.parties import Party
from tests.scada.tag_server import Tag
from vvcd.control.site.points import Quantity
from vvcd.scada.failures import ScadaError
from vvcd.scada.inspection import inspect_points
from vvcd.scada.settings import ConnectionSettings


def read_through(server, admits, path="", **keys):
    point = server.point("bus.0", Quantity.VOLTAGE, Tag(1.0))
    with Doorway(server, admits) as doorway:
        settings = ConnectionSettings(doorway.endpoint + path, **keys)
        return inspect_points(settings, [point])[0].value


def secured_only(path, is_secured):
    return is_secured


@pytest.mark.parametrize("path", ["", "/ua", "/ua/", "/discovery"])
def test_a_server_that_discovers_at_a_path_of_its_own(server, tmp_path, path):
    discovery = "/ua/discovery" if path.startswith("/ua") else "/discovery"

    def admits(asked, is_secured):
        asked_at.append((asked, is_secured))
        return is_secured != (asked == discovery)

    asked_at = []
    assert read_through(server, admits, path, **security_for(tmp_path, server.party)) == 1
    assert asked_at[-2] == (discovery, False)


def test_without_an_unsecured_channel_each_trusted_certificate_is_tried(server, tmp_path):
    keys = security_for(tmp_path, Party("another server"), server.party)
    assert read_through(server, secured_only, timeout_s=1, **keys) == 1


def test_a_certificate_that_only_opened_the_channel_must_still_be_trusted(server, tmp_path):
    keys = security_for(tmp_path, server.party)
    revocation = server.party.revoking(server.party).public_bytes(Encoding.DER)
    (keys["trust_store"] / "own.crl").write_bytes(revocation)
    with pytest.raises(ScadaError, match="is not trusted: it has been revoked"):
        read_through(server, secured_only, **keys)


def test_a_refused_channel_is_explained(server, tmp_path):
    with pytest.raises(ScadaError, match=r"refuses an unsecured channel .* set opcua\.security"):
        read_through(server, secured_only)
    keys = security_for(tmp_path)
    with pytest.raises(ScadaError, match=r"its own certificate must be in opcua\.trust_store"):
        read_through(server, secured_only, **keys)
    (keys["trust_store"] / "own.der").write_bytes(server.party.der)
    with pytest.raises(ScadaError, match=r"and a secured one .* trusts .*client\.der"):
        read_through(server, lambda path, is_secured: False, **keys)
