"""A relay between the daemon and its server, to act at the very moment of a write."""

import socket
import threading
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from vvcd.config.site_file import read_site_file

_WRITE_REQUEST = b"\x01\x00\xa1\x02"  # its type id, after the 24 bytes of headers


@contextmanager
def wiretapped(site, before_write):
    """Gives a copy of the site that goes through the relay. `before_write` gets each request."""
    endpoint = read_site_file(site).connection.endpoint
    with socket.create_server(("127.0.0.1", 0)) as listener:
        copy = site.with_name("relayed.toml")
        relayed = f"opc.tcp://127.0.0.1:{listener.getsockname()[1]}"
        copy.write_text(site.read_text().replace(endpoint, relayed))
        _start(_accept, listener, urlsplit(endpoint).port, before_write)
        yield copy
        listener.shutdown(socket.SHUT_RDWR)


def _start(target, *arguments):
    threading.Thread(target=target, args=arguments, daemon=True).start()


def _accept(listener, port, before_write):
    with suppress(OSError):
        while True:
            daemon, _ = listener.accept()
            server = socket.create_connection(("127.0.0.1", port))
            _start(_pump, daemon, server, before_write)
            _start(_pump, server, daemon, lambda data: None)


def _pump(source, sink, before_write):
    with source, suppress(OSError):
        while data := source.recv(65536):
            if data[24:28] == _WRITE_REQUEST:
                before_write(data)
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)
