"""Opening and closing one connection. Each attempt has a new client, which never reconnects."""

import asyncio
import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from vvcd.scada.credentials import Credentials
from vvcd.scada.failures import ScadaError, describe, status_name
from vvcd.scada.settings import ConnectionSettings
from vvcd.scada.trust import thumbprint

_KEEP_ALIVE_S = 10.0  # asyncua's 1 s drops a sound connection during a slow read
_FAREWELL_S = 1.0
_DEFAULT_PORT = 4840
_POLICIES: dict[str, Any] = {
    "none": security_policies.SecurityPolicyNone,
    "basic256sha256": security_policies.SecurityPolicyBasic256Sha256,
    "aes128sha256rsaoaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "aes256sha256rsapss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityToken", "BadUserSignatureInvalid")
_CERTIFICATE_REFUSALS = ("BadCertificate", "BadSecurityChecksFailed")


async def open_client(settings: ConnectionSettings, credentials: Credentials) -> Client:
    policy = _POLICIES[re.sub("[_-]", "", settings.security.lower())]
    endpoint = await _find_endpoint(settings, policy.URI)
    client = _new_client(settings)
    if identity := credentials.identity:
        server = _trusted_certificate(settings, credentials, endpoint)
        client.application_uri = identity.application_uri
        client.security_policy = policy(
            server, identity.certificate, identity.private_key, endpoint.SecurityMode
        )
        client.uaclient.set_security(client.security_policy)
    if settings.username:
        client.set_user(settings.username)
        client.set_password(credentials.password or "")
    try:
        await client.connect()
    except Exception as error:  # asyncua lets any kind through, even AssertionError
        raise ScadaError(f"{settings.endpoint}: {_explain(error, settings, credentials)}") from None
    except asyncio.CancelledError:
        client.disconnect_socket()
        raise
    return client


async def close_client(client: Client) -> None:
    """Frees the server's session if it listens, and the socket in any case."""
    protocol = client.uaclient.protocol
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(client.disconnect(), _FAREWELL_S)
    finally:
        # asyncua leaves the socket open once it has judged the connection lost.
        if protocol is not None and protocol.transport is not None:
            protocol.transport.abort()


def server_certificate(client: Client) -> x509.Certificate | None:
    """The one that secures the connection, if it is encrypted."""
    policy = client.security_policy
    return uacrypto.x509_from_der(policy.peer_certificate) if policy.host_certificate else None


def _new_client(settings: ConnectionSettings) -> Client:
    url = urlsplit(settings.endpoint)
    if url.port is None:
        url = url._replace(netloc=f"{url.netloc}:{_DEFAULT_PORT}")
    keep_alive_s = max(_KEEP_ALIVE_S, settings.timeout_s)
    client = Client(url.geturl(), timeout=settings.timeout_s, watchdog_intervall=keep_alive_s)
    # With the default hour, abandoned sessions would fill a small server.
    client.session_timeout = round(3 * keep_alive_s * 1000)
    client.name = client.description = "vvcd"
    client.application_uri = client.product_uri = "urn:vvcd"
    return client


async def _find_endpoint(settings: ConnectionSettings, policy_uri: str) -> ua.EndpointDescription:
    try:
        offered = await _new_client(settings).connect_and_get_server_endpoints() or []
    except Exception as error:  # as in open_client
        raise ScadaError(f"{settings.endpoint}: cannot connect: {describe(error)}") from None
    modes = ua.MessageSecurityMode
    mode = modes.SignAndEncrypt if settings.encrypted else modes.None_
    for endpoint in offered:
        if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (policy_uri, mode):
            return endpoint
    usable = {policy.URI for policy in _POLICIES.values()}
    choices = {
        str(endpoint.SecurityPolicyUri).rpartition("#")[2].replace("None", "none")
        for endpoint in offered
        if endpoint.SecurityPolicyUri in usable and endpoint.SecurityMode != modes.Sign
    }
    remedy = (
        f"set opcua.security to one of {', '.join(sorted(choices))}"
        if choices
        else "enable Basic256Sha256 or an Aes policy there, with SignAndEncrypt"
    )
    raise ScadaError(
        f'{settings.endpoint}: the server does not offer security "{settings.security}"; {remedy}'
    )


def _trusted_certificate(
    settings: ConnectionSettings, credentials: Credentials, endpoint: ua.EndpointDescription
) -> x509.Certificate:
    """Checked here, because a wrong certificate would otherwise show as a bare timeout."""
    server = None
    with suppress(ValueError, IndexError):
        server = uacrypto.x509_from_der(endpoint.ServerCertificate)
    if server is None:
        raise ScadaError(f"{settings.endpoint}: the server's certificate cannot be read")
    if objection := credentials.trust.objection(server, datetime.now(UTC)):
        raise ScadaError(
            f"{settings.endpoint}: the server's certificate ({server.subject.rfc4514_string()}, "
            f"thumbprint {thumbprint(server)}) is not trusted: {objection}"
        )
    return server


def _explain(error: Exception, settings: ConnectionSettings, credentials: Credentials) -> str:
    """Why a server that has just listed its endpoints would not open a session."""
    status = status_name(error)
    if status.startswith(_LOGIN_REFUSALS):
        if not settings.username:
            return f"the server wants a login ({status}); set opcua.username and a password"
        return f"the server refused the user name {settings.username!r} or its password ({status})"
    identity = credentials.identity
    if identity is None or (status and not status.startswith(_CERTIFICATE_REFUSALS)):
        return f"cannot open a session: {describe(error)}"
    if (end := identity.certificate.not_valid_after_utc) < datetime.now(UTC):
        return f"the client certificate expired on {end:%Y-%m-%d}; `vvcd certificate` makes one"
    # Many servers hang up on an unknown client, or ignore it, without saying why.
    verdict = "does not trust" if status else "probably does not trust"
    return (
        f"the server {verdict} the client certificate ({describe(error)}); add "
        f"{settings.certificate} (thumbprint {thumbprint(identity.certificate)}) to its trust list"
    )
