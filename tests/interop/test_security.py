import shutil
from dataclasses import replace

import pytest

from tests.interop.servers import PASSWORD, USERNAME, node_server
from tests.scada.parties import Party
from tests.support.commands import wait_until
from vvcd.control.site.points import Point, Quantity
from vvcd.scada.certificate import make_client_certificate
from vvcd.scada.failures import ScadaError
from vvcd.scada.inspection import inspect_points
from vvcd.scada.settings import ConnectionSettings

VALUES = {f"meter{k}": k for k in range(20)}
POINTS = [Point("bus.0", Quantity.VOLTAGE, f"nsu=urn:field;s={name}") for name in VALUES]


@pytest.fixture(scope="module")
def root():
    return Party("root", is_authority=True)


@pytest.fixture(scope="module")
def settings(tmp_path_factory, root):
    """The server sends its certificate with that of the authority between it and the root."""
    folder = tmp_path_factory.mktemp("node")
    identity = folder / "client.der", folder / "client.key"
    make_client_certificate(*identity, "north")
    (folder / "password").write_text(PASSWORD, "utf-8")
    variables = [{"name": name, "type": "Float", "writable": False} for name in VALUES]
    branch = Party("branch", root, is_authority=True)
    chain = [Party("server", branch), branch]
    with node_server(folder, identity[0], "urn:field", variables, chain=chain) as server:
        server.publish(VALUES)
        settings = ConnectionSettings(
            server.endpoint,
            "Basic256Sha256",
            *identity,
            server_certificate=server.certificate,
            username=USERNAME,
            password_file=folder / "password",
            timeout_s=20,
        )
        wait_until(lambda: values(settings)[-1] is not None, "the server's values")
        yield settings


def values(settings):
    return [report.value for report in inspect_points(settings, POINTS)]


def refusal(settings, **changes):
    with pytest.raises(ScadaError) as failure:
        values(replace(settings, **changes))
    return str(failure.value)


@pytest.mark.parametrize("policy", ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
def test_each_policy_reads_within_the_servers_limits(settings, policy):
    assert values(replace(settings, security=policy)) == list(VALUES.values())


def test_a_server_is_refused_until_it_is_in_the_trust_store(settings, tmp_path):
    by_store = replace(settings, server_certificate=None, trust_store=tmp_path)
    shutil.copy(settings.certificate, tmp_path)
    assert "is not trusted: neither it nor a valid issuer" in refusal(by_store)
    shutil.copy(settings.server_certificate, tmp_path)
    assert values(by_store) == list(VALUES.values())


def test_the_root_of_the_chain_that_a_server_sends_is_enough(settings, root, tmp_path):
    (tmp_path / "root.der").write_bytes(root.der)
    by_root = replace(settings, server_certificate=None, trust_store=tmp_path)
    assert values(by_root) == list(VALUES.values())


def test_a_server_other_than_the_pinned_one_is_refused(settings):
    message = refusal(settings, server_certificate=settings.certificate)
    assert "is not trusted: it is not opcua.server_certificate" in message


def test_a_wrong_password_is_named_but_not_shown(settings, tmp_path):
    (tmp_path / "password").write_text("Tr0ub4dor")
    message = refusal(settings, password_file=tmp_path / "password")
    assert "refused the user name 'vvcd' or its password" in message
    assert "Tr0ub4dor" not in message


def test_a_missing_login_is_named(settings):
    assert "the server wants a login" in refusal(settings, username=None, password_file=None)


def test_an_untrusted_client_is_named(settings, tmp_path):
    stranger = {"certificate": tmp_path / "other.pem", "private_key": tmp_path / "other.key"}
    make_client_certificate(*stranger.values(), "south")
    message = refusal(settings, **stranger)
    assert "does not trust the client certificate" in message
    assert "other.pem" in message


def test_a_server_that_wants_encryption_says_which(settings):
    message = refusal(settings, security="none")
    assert "one of Aes128_Sha256_RsaOaep, Aes256_Sha256_RsaPss, Basic256Sha256" in message
