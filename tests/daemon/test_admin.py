import asyncio
import os
import stat
import subprocess
import sys

import pytest

from tests.scada.tag_server import asynchronous
from vvcd.daemon.admin_client import SOCKET_NAME, NotRunningError, ask
from vvcd.daemon.admin_server import serve_admin
from vvcd.errors import InputError, Problem


def echo(request, user_id):
    if request.command == "wrong":
        raise InputError(Problem("", "no such thing"))
    return [request.command, request.device, user_id]


@pytest.mark.parametrize("folder", ["state", "deep" * 40])
@asynchronous
async def test_the_socket_serves_its_user_and_group_at_any_depth(tmp_path, folder):
    state_dir = tmp_path / folder
    state_dir.mkdir()
    (state_dir / SOCKET_NAME).touch()  # as a killed daemon leaves it
    with pytest.raises(NotRunningError):
        ask(state_dir, "status")
    async with serve_admin(state_dir, echo):
        assert stat.S_IMODE((state_dir / SOCKET_NAME).stat().st_mode) == 0o660
        reply = await asyncio.to_thread(ask, state_dir, "reset", device="trafo.0")
        assert reply == ["reset", "trafo.0", os.getuid()]
        with pytest.raises(InputError, match="no such thing"):
            await asyncio.to_thread(ask, state_dir, "wrong")
    assert not list(state_dir.iterdir())


@asynchronous
async def test_a_garbled_or_silent_client_disturbs_no_other(tmp_path):
    async with serve_admin(tmp_path, echo):
        _, silent = await asyncio.open_unix_connection(tmp_path / SOCKET_NAME)
        replies, garbled = await asyncio.open_unix_connection(tmp_path / SOCKET_NAME)
        garbled.write(b"\xff[1]\n")
        assert b"not understood" in await replies.readline()
        assert (await asyncio.to_thread(ask, tmp_path, "status"))[0] == "status"
        silent.close()
        garbled.close()


def test_operator_commands_import_no_numerical_library():
    code = "import sys, vvcd.daemon.actions, vvcd.cli.history_tables; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "pandas", "asyncua"} & set(modules)
