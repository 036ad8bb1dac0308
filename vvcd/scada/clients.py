"""asyncua's client, set up for one attempt to connect. It never reconnects."""

import re
from typing import Any
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509

from vvcd.scada.credentials import Identity
from vvcd.scada.settings import ConnectionSettings

_KEEP_ALIVE_S = 10.0  # asyncua's 1 s drops a sound connection during a slow read
_DEFAULT_PORT = 4840
POLICIES: dict[str, Any] = {
    "none": security_policies.SecurityPolicyNone,
    "basic256sha256": security_policies.SecurityPolicyBasic256Sha256,
    "aes128sha256rsaoaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "aes256sha256rsapss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}


def policy_of(settings: ConnectionSettings) -> Any:
    return POLICIES[re.sub("[_-]", "", settings.security.lower())]


def new_client(settings: ConnectionSettings, path: str | None = None) -> Client:
    """Unsecured. `path` replaces the endpoint's own."""
    url = urlsplit(settings.endpoint)
    if url.port is None:
        url = url._replace(netloc=f"{url.netloc}:{_DEFAULT_PORT}")
    if path is not None:
        url = url._replace(path=path)
    keep_alive_s = max(_KEEP_ALIVE_S, settings.timeout_s)
    client = Client(url.geturl(), timeout=settings.timeout_s, watchdog_intervall=keep_alive_s)
    # With the default hour, abandoned sessions would fill a small server.
    client.session_timeout = round(3 * keep_alive_s * 1000)
    client.name = client.description = "vvcd"
    client.application_uri = client.product_uri = "urn:vvcd"
    return client


def secure(
    client: Client, settings: ConnectionSettings, identity: Identity, server: x509.Certificate
) -> None:
    client.application_uri = identity.application_uri
    client.security_policy = policy_of(settings)(
        server, identity.certificate, identity.private_key, ua.MessageSecurityMode.SignAndEncrypt
    )
    client.uaclient.set_security(client.security_policy)
