"""An open62541 server with `secureOnly` that relays as server.js does. Start it by `servers.py`."""

import json
import sys
from pathlib import Path

import o6

_UNWRITTEN = -9999


class Login(o6.AccessControl):
    def __init__(self, settings):
        super().__init__(anonymous=False, username=True)
        self._login = settings["username"], settings["password"].encode()

    def activateSession(self, endpoint, certificate, session, token):
        if (token.userName, bytes(token.password)) != self._login:
            raise o6.StatusCodeError(o6.StatusCode.BAD_USER_ACCESS_DENIED)


def tell(**message):
    print(json.dumps(message), flush=True)


def main(settings):
    certificate = settings["identity"]["certificateFile"]
    server = o6.Server(
        settings["port"],
        certificate=certificate,
        privateKey=settings["identity"]["privateKeyFile"],
        applicationUri=settings["namespace"],  # which makes it ns=1
        trustList=[settings["trusted_client"]],
        secureOnly=True,
        accessControl=Login(settings),
    )
    types, commands = {}, {}
    for variable in settings["variables"]:
        name, writable = variable["name"], variable["writable"]
        types[name] = getattr(o6, variable["type"])
        value = types[name](_UNWRITTEN if writable else 0)
        node = f"ns=1;s={name}"
        server.addVariable(name, server.objectsNode, value, nodeId=node, writable=writable)
        if writable:
            commands[name] = _UNWRITTEN
    with server:
        tell(certificate=certificate)
        for line in sys.stdin:
            for name, value in json.loads(line).items():
                server.write(f"ns=1;s={name}", types[name](value))
            for name, last in commands.items():
                commands[name] = float(server.read(f"ns=1;s={name}"))
                if commands[name] != last:
                    tell(written=name, value=commands[name])


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text()))
