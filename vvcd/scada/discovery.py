"""Asking a server what it offers, by whichever way in it allows."""

from contextlib import suppress
from urllib.parse import urlsplit

from asyncua import Client, ua

from vvcd.scada.clients import POLICIES, new_client, policy_of, secure
from vvcd.scada.credentials import Credentials, Identity
from vvcd.scada.failures import ScadaError, describe, status_name
from vvcd.scada.settings import ConnectionSettings
from vvcd.scada.trust import Trust, thumbprint

_DISCOVERY_PATH = "/discovery"


class _RefusedError(Exception):
    """The server is there, but lists no endpoints on this channel."""


async def find_endpoint(
    settings: ConnectionSettings, credentials: Credentials
) -> ua.EndpointDescription:
    """The one with the site's security. There is no falling back to a weaker one."""
    offered, modes = await _discover(settings, credentials), ua.MessageSecurityMode
    wanted = policy_of(settings).URI, modes.SignAndEncrypt if settings.encrypted else modes.None_
    for endpoint in offered:
        if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == wanted:
            return endpoint
    usable = {policy.URI for policy in POLICIES.values()}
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


def session_path(settings: ConnectionSettings, endpoint: ua.EndpointDescription) -> str:
    """A discovery address serves no sessions. The host stays ours, whatever the server says."""
    path = urlsplit(settings.endpoint).path
    if path.rstrip("/").endswith(_DISCOVERY_PATH):
        with suppress(ValueError):
            return urlsplit(endpoint.EndpointUrl or "").path
    return path


async def _discover(
    settings: ConnectionSettings, credentials: Credentials
) -> list[ua.EndpointDescription]:
    try:
        return await _ask(new_client(settings), settings)
    except _RefusedError as refusal:
        refused = f"{settings.endpoint}: the server refuses an unsecured channel ({refusal})"
    path = urlsplit(settings.endpoint).path.rstrip("/") + _DISCOVERY_PATH
    with suppress(_RefusedError, ScadaError):
        return await _ask(new_client(settings, path), settings)
    if credentials.identity is None:
        raise ScadaError(f"{refused}; check the endpoint, or set opcua.security to a policy")
    try:
        return await _ask_securely(settings, credentials.identity, credentials.trust)
    except _RefusedError as refusal:
        raise ScadaError(f"{refused}, {refusal}") from None


async def _ask_securely(
    settings: ConnectionSettings, identity: Identity, trust: Trust
) -> list[ua.EndpointDescription]:
    """That takes the server's certificate beforehand, so each that we hold is tried."""
    causes = set()
    for server in trust.applications:
        client = new_client(settings)
        secure(client, settings, identity, server)
        try:
            return await _ask(client, settings)
        except _RefusedError as refusal:
            causes.add(str(refusal))
    if not causes:
        raise _RefusedError("so its own certificate must be in opcua.trust_store")
    key = "server_certificate" if trust.pinned else "trust_store"
    raise _RefusedError(
        f"and a secured one ({'; '.join(sorted(causes))}); check that it offers "
        f"{settings.security}, that opcua.{key} has its own present certificate, and that it "
        f"trusts {settings.certificate} (thumbprint {thumbprint(identity.certificate)})"
    )


async def _ask(client: Client, settings: ConnectionSettings) -> list[ua.EndpointDescription]:
    has_answered = False
    try:
        await client.connect_socket()
        await client.send_hello()
        has_answered = True
        await client.open_secure_channel()
        offered = await client.get_endpoints()
        await client.close_secure_channel()
    except Exception as error:  # asyncua lets any kind through, even AssertionError
        if has_answered or status_name(error) == "BadTcpEndpointUrlInvalid":
            raise _RefusedError(describe(error)) from None
        raise ScadaError(f"{settings.endpoint}: cannot connect: {describe(error)}") from None
    finally:
        client.disconnect_socket()
    if not offered:
        raise _RefusedError("it lists no endpoints")
    return offered
