"""node-opcua as a process: encrypted only, with a login and small operation limits."""

import json
import queue
import shutil
import subprocess
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.daemon.tools import require
from tests.support.commands import free_port

HERE = Path(__file__).parent
USERNAME, PASSWORD = "vvcd", "correct horse, ünïcode"


@dataclass
class NodeServer:
    process: subprocess.Popen
    messages: queue.SimpleQueue
    endpoint: str
    certificate: Path

    def publish(self, values):
        print(json.dumps(values), file=self.process.stdin, flush=True)

    def take_writes(self):
        while not self.messages.empty():
            message = self.messages.get()
            yield message["written"], message["value"]


@contextmanager
def node_server(folder, trusted_client, namespace, variables, port=None):
    installed = shutil.which("node") and (HERE / "node_modules" / "node-opcua").is_dir()
    require(installed, "Node 20 and `npm install --prefix tests/interop --no-package-lock`")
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
    (folder / "server.json").write_text(json.dumps(settings))
    line = ["node", HERE / "server.js", folder / "server.json"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as node:
        messages = queue.SimpleQueue()
        relay = threading.Thread(target=_relay, args=(node.stdout, messages))
        relay.start()
        try:
            certificate = Path(messages.get(timeout=120)["certificate"])
            yield NodeServer(node, messages, f"opc.tcp://127.0.0.1:{port}", certificate)
        finally:
            node.kill()
            relay.join()


def _relay(lines, messages):
    for line in lines:
        if line.startswith('{"'):  # node-opcua logs here too
            messages.put(json.loads(line))
