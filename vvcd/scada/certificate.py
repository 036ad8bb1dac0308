"""Making the client's certificate and key."""

import os
import socket
from pathlib import Path
from urllib.parse import quote

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from vvcd.errors import InputError, Problem, VvcdError

VALID_DAYS = 5 * 365
_LONGEST_COMMON_NAME = 64


def make_client_certificate(
    path: Path, key_path: Path, site_name: str, days: int = VALID_DAYS
) -> x509.Certificate:
    """Writes both files or neither, and replaces nothing."""
    if path == key_path:
        raise InputError(Problem(str(path), "is named for both the certificate and the key"))
    remedy = "nothing is overwritten: move it away to make a new certificate"
    if taken := [file for file in (path, key_path) if os.path.lexists(file)]:
        raise InputError(*(Problem(str(file), "exists", remedy=remedy) for file in taken))
    host, site = quote(socket.gethostname()), quote(site_name)
    key = cert_gen.generate_private_key()
    certificate = cert_gen.generate_self_signed_app_certificate(
        key,
        f"vvcd {site}@{host}"[:_LONGEST_COMMON_NAME],
        {"organizationName": "vvcd"},
        [x509.UniformResourceIdentifier(f"urn:{host}:vvcd:{site}"), x509.DNSName(host)],
        [ExtendedKeyUsageOID.CLIENT_AUTH],
        days,
    )
    encoding = Encoding.PEM if path.suffix.lower() == ".pem" else Encoding.DER
    _create(key_path, cert_gen.dump_private_key_as_pem(key), 0o600)
    try:
        _create(path, certificate.public_bytes(encoding), 0o644)
    except VvcdError:
        key_path.unlink()
        raise
    return certificate


def _create(path: Path, content: bytes, mode: int) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(content)
    except OSError as error:
        raise VvcdError(f"{path}: cannot be written: {error.strerror}") from error
