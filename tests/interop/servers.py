"""Other OPC UA stacks as processes: encrypted only, and with a login."""

import importlib.util
import json
import os
import queue
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from tests.daemon.tools import require
from tests.scada.parties import Party
from tests.support.commands import free_port

HERE = Path(__file__).parent
USERNAME, PASSWORD = "vvcd", "correct horse, ünïcode"
_AS_ROOT = ["--map-root-user"] if os.geteuid() else []
_ISOLATED = ["unshare", *_AS_ROOT, "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]


@dataclass
class RelayServer:
    process: subprocess.Popen
    messages: queue.SimpleQueue
    endpoint: str
    certificate: Path
    launcher: tuple = ()  # runs a command where it can reach the server

    def publish(self, values):
        print(json.dumps(values), file=self.process.stdin, flush=True)

    def take_writes(self):
        while not self.messages.empty():
            message = self.messages.get()
            yield message["written"], message["value"]


def node_server(*arguments, **options):
    """node-opcua, with small operation limits."""
    installed = shutil.which("node") and (HERE / "node_modules" / "node-opcua").is_dir()
    require(installed, "Node 20 and `npm install --prefix tests/interop --no-package-lock`")
    return _running(["node", HERE / "server.js"], *arguments, **options)


@contextmanager
def open62541_server(folder, trusted_client, namespace, variables, port):
    """It refuses even discovery without security. It binds every interface, hence the namespace."""
    require(importlib.util.find_spec("o6"), "`pip install o6`")
    can_isolate = shutil.which("unshare") and subprocess.run([*_ISOLATED, "true"]).returncode == 0
    require(can_isolate, "unshare, ip, and leave to make a network namespace")
    command = [*_ISOLATED, sys.executable, HERE / "open62541.py"]
    chain = [Party(namespace.removeprefix("urn:"))]
    with _running(command, folder, trusted_client, namespace, variables, port, chain) as server:
        as_root = ["--user", "--preserve-credentials"] if _AS_ROOT else []
        launcher = ("nsenter", f"--target={server.process.pid}", "--net", *as_root)
        yield replace(server, launcher=launcher)


@contextmanager
def _running(command, folder, trusted_client, namespace, variables, port=None, chain=()):
    """`chain` is the server's own party, and then its issuers."""
    port = port or free_port()
    settings = {
        "folder": str(folder),
        "port": port,
        "username": USERNAME,
        "password": PASSWORD,
        "trusted_client": str(trusted_client),
        "namespace": namespace,
        "variables": variables,
    }
    if chain:
        certificate, key = folder / "chain.pem", folder / "own.key"
        certificate.write_bytes(b"".join(party.pem for party in chain))
        key.write_bytes(chain[0].key_pem)
        settings["identity"] = {"certificateFile": str(certificate), "privateKeyFile": str(key)}
    (folder / "server.json").write_text(json.dumps(settings))
    line = [*command, folder / "server.json"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        messages = queue.SimpleQueue()
        relay = threading.Thread(target=_relay, args=(child.stdout, messages))
        relay.start()
        try:
            certificate = Path(messages.get(timeout=120)["certificate"])
            yield RelayServer(child, messages, f"opc.tcp://127.0.0.1:{port}", certificate)
        finally:
            child.kill()
            relay.join()


def _relay(lines, messages):
    for line in lines:
        if line.startswith('{"'):  # the stacks log here too
            messages.put(json.loads(line))
