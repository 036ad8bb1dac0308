"""How to reach a site's OPC UA servers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path


@dataclass(frozen=True)
class ConnectionSettings:
    """The [opcua] table of site.toml, with its paths resolved."""

    endpoint: str
    security: str = "none"  # or a policy's name, which is used with SignAndEncrypt
    certificate: Path | None = None
    private_key: Path | None = None
    server_certificate: Path | None = None
    trust_store: Path | None = None
    username: str | None = None
    password_file: Path | None = None
    password_credential: str | None = None
    timeout_s: float = 10.0
    standby_endpoints: Sequence[str] = ()

    @property
    def by_server(self) -> list["ConnectionSettings"]:
        """The first, and then each standby: all with the same security and login."""
        endpoints = (self.endpoint, *self.standby_endpoints)
        return [replace(self, endpoint=each, standby_endpoints=()) for each in endpoints]

    @property
    def encrypted(self) -> bool:
        return self.security.lower() != "none"
