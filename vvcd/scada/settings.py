"""How to reach a site's OPC UA server."""

from dataclasses import dataclass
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

    @property
    def encrypted(self) -> bool:
        return self.security.lower() != "none"
