"""The daemon as a process, through other OPC UA stacks, on the simulator's physics."""

import shutil
import time

import pytest

from tests.daemon.processes import running_daemon
from tests.daemon.sites import BANK, GENERATOR, TAP, quick_site
from tests.interop.servers import PASSWORD, USERNAME, node_server, open62541_server
from tests.support.commands import free_port, wait_until
from vvcd.commissioning.proposal import SIMULATOR_NAMESPACE
from vvcd.config.loader import load_site
from vvcd.control.site.points import WRITTEN, Quantity
from vvcd.scada.certificate import make_client_certificate
from vvcsim.field import Field
from vvcsim.scenario import Scenario

SECURITY = {
    "security": "Aes256Sha256RsaPss",
    "certificate": "client.der",
    "private_key": "client.key",
    "server_certificate": "server.pem",
    "username": USERNAME,
    "password_credential": "login",
}


def tag_name(point):
    return point.node_id.partition(";s=")[2]


def variable(point):
    is_whole = point.quantity in (Quantity.POSITION, Quantity.COMMAND, Quantity.HEARTBEAT)
    kind = "Int16" if is_whole else "Float"
    return {"name": tag_name(point), "type": kind, "writable": point.quantity in WRITTEN}


def relay(server, field, now_s):
    points = field.setup.points
    field.advance(now_s)
    for name, value in server.take_writes():
        field.write([tag_name(point) for point in points].index(name), value)
    readings = zip(points, field.image().values, strict=True)
    server.publish({tag_name(p): p.to_raw(v) for p, v in readings if p.quantity not in WRITTEN})


@pytest.mark.parametrize("stack", [node_server, open62541_server])
def test_the_loop_closes_encrypted_with_a_login(tmp_path, stack):
    port = free_port()
    site = quick_site(tmp_path, opcua={"endpoint": f"opc.tcp://127.0.0.1:{port}", **SECURITY})
    make_client_certificate(tmp_path / "client.der", tmp_path / "client.key", "n", days=9)
    (tmp_path / "login").write_text(PASSWORD, "utf-8")
    field = Field(load_site(site), Scenario(days=["steady"], tap_step_s=0.1))
    variables = list(map(variable, field.setup.points))
    assert field.truth.total_violation_pu > 0

    with stack(tmp_path, tmp_path / "client.der", SIMULATOR_NAMESPACE, variables, port) as server:
        shutil.copy(server.certificate, tmp_path / "server.pem")
        with running_daemon(site, server.launcher, CREDENTIALS_DIRECTORY=str(tmp_path)) as daemon:
            began_s = time.monotonic()

            def has_settled():
                relay(server, field, time.monotonic() - began_s)
                return any(cycle["reason"] == "settled" for cycle in daemon.lines("cycle"))

            wait_until(has_settled, "the loop to settle", timeout_s=180)
            assert daemon.stop() == 0

    assert field.truth.total_violation_pu == 0
    assert {write.element for write in field.record.writes} == {TAP, BANK, GENERATOR, "site"}
    assert "certificate_expiring" in {alarm["reason"] for alarm in daemon.lines("alarm")}
    assert "correct horse" not in str(daemon.lines())
