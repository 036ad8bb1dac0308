"""Opening and closing one connection."""

import asyncio
from contextlib import suppress
from datetime import UTC, datetime

from asyncua import Client, ua
from asyncua.crypto import uacrypto
from cryptography import x509

from vvcd.scada.clients import new_client, secure
from vvcd.scada.credentials import Credentials, parse_certificates
from vvcd.scada.discovery import find_endpoint, session_path
from vvcd.scada.failures import LoginError, ScadaError, describe, status_name
from vvcd.scada.settings import ConnectionSettings
from vvcd.scada.trust import thumbprint

_FAREWELL_S = 1.0
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityToken", "BadUserSignatureInvalid")
_CERTIFICATE_REFUSALS = ("BadCertificate", "BadSecurityChecksFailed")


async def open_client(settings: ConnectionSettings, credentials: Credentials) -> Client:
    endpoint = await find_endpoint(settings, credentials)
    client = new_client(settings, session_path(settings, endpoint))
    if identity := credentials.identity:
        secure(client, settings, identity, _trusted_certificate(settings, credentials, endpoint))
    if settings.username:
        client.set_user(settings.username)
        client.set_password(credentials.password or "")
    try:
        await client.connect()
    except Exception as error:  # asyncua lets any kind through, even AssertionError
        message = f"{settings.endpoint}: {_explain(error, settings, credentials)}"
        is_login = settings.username and status_name(error).startswith(_LOGIN_REFUSALS)
        raise (LoginError if is_login else ScadaError)(message) from None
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


def _trusted_certificate(
    settings: ConnectionSettings, credentials: Credentials, endpoint: ua.EndpointDescription
) -> x509.Certificate:
    """Checked here, because a wrong certificate would otherwise show as a bare timeout."""
    try:
        server, *issuers = parse_certificates(endpoint.ServerCertificate or b"")
    except (ValueError, x509.InvalidVersion):
        raise ScadaError(f"{settings.endpoint}: the server's certificate cannot be read") from None
    if objection := credentials.trust.objection(server, datetime.now(UTC), issuers):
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
