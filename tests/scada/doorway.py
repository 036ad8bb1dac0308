"""A relay in front of a server, through which it can refuse a channel, freeze or die."""

import socket
import struct
import threading
from contextlib import suppress
from urllib.parse import urlsplit

from asyncua import ua

_HELLO_URL_OFFSET = 32


class Doorway:
    """`admits` gets the path that a client named, and whether its channel is secured."""

    def __init__(self, server, admits=lambda path, is_secured: True):
        self._port, self._admits = urlsplit(server.endpoint).port, admits
        self._sockets = [socket.create_server(("127.0.0.1", 0))]
        self.endpoint = f"opc.tcp://127.0.0.1:{self._sockets[0].getsockname()[1]}"
        self.is_frozen = False
        _start(self._accept, self._sockets[0])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        for each in self._sockets:
            with each, suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                client, _ = listener.accept()
                server = socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [client, server]
                _start(self._pump, client, server)
                _start(self._pump, server, client)

    def _pump(self, source, sink):
        path = None
        with suppress(OSError):
            while data := source.recv(65536):
                if data.startswith(b"HELF"):
                    path = urlsplit(data[_HELLO_URL_OFFSET:].decode()).path
                is_opening = path is not None and data.startswith(b"OPNF")
                if is_opening and not self._admits(path, b"#None" not in data):
                    code = ua.StatusCodes.BadSecurityPolicyRejected
                    source.sendall(b"ERRF" + struct.pack("<IIi", 16, code, -1))
                elif not self.is_frozen:
                    sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


def _start(target, *arguments):
    threading.Thread(target=target, args=arguments, daemon=True).start()
