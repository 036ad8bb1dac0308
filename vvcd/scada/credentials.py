"""Certificates, key and password, read from their files. Content decides the format, not suffix."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from vvcd.errors import InputError, Problem
from vvcd.scada.settings import ConnectionSettings
from vvcd.scada.trust import Trust, application_uri

EXPIRY_WARNING = timedelta(days=30)
_LARGEST_FILE_BYTES = 2**24
_TRUST_SUFFIXES = (".pem", ".der", ".crt", ".cer", ".crl")
_DER_START = b"\x30\x82"  # a sequence with its length in the next two bytes
_MAKE_ONE = "`vvcd certificate` makes a certificate and its key"

Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Identity:
    """What this client proves itself with."""

    certificate: x509.Certificate
    private_key: rsa.RSAPrivateKey = field(repr=False)
    application_uri: str


@dataclass(frozen=True)
class Credentials:
    identity: Identity | None = None  # None without encryption
    trust: Trust = field(default_factory=Trust)
    password: str | None = field(default=None, repr=False)

    def expiry_warnings(self, now: datetime, server: x509.Certificate | None = None) -> list[str]:
        client = self.identity.certificate if self.identity else None
        warnings = []
        for owner, certificate in (("client", client), ("server", server or self.trust.pinned)):
            if certificate and (end := certificate.not_valid_after_utc) < now + EXPIRY_WARNING:
                verb = "expired" if end < now else "expires"
                warnings.append(f"the {owner} certificate {verb} on {end:%Y-%m-%d}")
        return warnings


def load_credentials(settings: ConnectionSettings) -> Credentials:
    password = _load_password(settings)
    if not settings.encrypted:
        return Credentials(password=password)
    return Credentials(_load_identity(settings), _load_trust(settings), password)


def _load_identity(settings: ConnectionSettings) -> Identity:
    path, key_path = settings.certificate, settings.private_key
    if path is None or key_path is None:
        raise InputError(Problem("[opcua]", "encryption needs certificate and private_key"))
    certificate = _load(path, parse_certificates, "a PEM or DER certificate", _MAKE_ONE)[0]
    key = _load(key_path, _parse_key, "an RSA key without a passphrase", _MAKE_ONE)
    if key.public_key() != certificate.public_key():
        raise InputError(Problem(str(key_path), f"is not the key of {path.name}"))
    uri = application_uri(certificate)
    if uri is None:
        cause = "has no application URI among its alternative names, which OPC UA requires"
        raise InputError(Problem(str(path), cause, remedy=_MAKE_ONE))
    return Identity(certificate, key, uri)


def _load_trust(settings: ConnectionSettings) -> Trust:
    if settings.server_certificate is None and settings.trust_store is None:
        raise InputError(Problem("[opcua]", "encryption needs server_certificate or trust_store"))
    pinned = None
    if path := settings.server_certificate:
        remedy = "export the server's certificate to this file"
        pinned = _load(path, parse_certificates, "a PEM or DER certificate", remedy)[0]
    stored = [
        item
        for file in _trust_files(settings.trust_store)
        for item in _load(file, _parse_trust_file, "a certificate or a revocation list")
    ]
    return Trust(
        pinned,
        tuple(item for item in stored if isinstance(item, x509.Certificate)),
        tuple(item for item in stored if isinstance(item, x509.CertificateRevocationList)),
    )


def _trust_files(folder: Path | None) -> list[Path]:
    if folder is None:
        return []
    try:
        return sorted(file for file in folder.iterdir() if file.suffix.lower() in _TRUST_SUFFIXES)
    except OSError as error:
        remedy = "opcua.trust_store is a folder of certificates"
        raise InputError(Problem(str(folder), f"{error.strerror}", remedy=remedy)) from error


def _load_password(settings: ConnectionSettings) -> str | None:
    path = settings.password_file
    if name := settings.password_credential:
        folder = os.environ.get("CREDENTIALS_DIRECTORY")
        if not folder:
            cause = "$CREDENTIALS_DIRECTORY is not set"
            remedy = f"add LoadCredential={name}:FILE to the unit, or use password_file"
            raise InputError(Problem("opcua.password_credential", cause, remedy=remedy))
        path = Path(folder, name)
    return _load(path, _parse_password, "a password on one line, in UTF-8") if path else None


def _load(path: Path, parse: Callable[[bytes], Parsed], expected: str, remedy: str = "") -> Parsed:
    try:
        with path.open("rb") as file:
            return parse(file.read(_LARGEST_FILE_BYTES))
    except OSError as error:
        remedy = remedy if isinstance(error, FileNotFoundError) else ""
        raise InputError(Problem(str(path), f"{error.strerror}", remedy=remedy)) from error
    except (ValueError, TypeError, UnsupportedAlgorithm):
        # The parser's own message could quote the secret.
        raise InputError(Problem(str(path), f"is not {expected}")) from None


def _is_pem(data: bytes) -> bool:
    return b"-----BEGIN" in data


def parse_certificates(data: bytes) -> list[x509.Certificate]:
    """At least one, or ValueError. A chain in DER is its certificates, one after another."""
    if _is_pem(data):
        return x509.load_pem_x509_certificates(data)
    certificates: list[x509.Certificate] = []
    while not certificates or data.startswith(_DER_START):
        end = 4 + int.from_bytes(data[2:4], "big") if data.startswith(_DER_START) else len(data)
        certificates.append(x509.load_der_x509_certificate(data[:end]))
        data = data[end:]
    return certificates


def _parse_trust_file(data: bytes) -> list[x509.Certificate | x509.CertificateRevocationList]:
    try:
        certificates = parse_certificates(data)
    except ValueError:
        return [x509.load_pem_x509_crl(data) if _is_pem(data) else x509.load_der_x509_crl(data)]
    if b"-----BEGIN X509 CRL" in data:
        return [*certificates, x509.load_pem_x509_crl(data)]
    return [*certificates]


def _parse_key(data: bytes) -> rsa.RSAPrivateKey:
    if _is_pem(data):
        key = serialization.load_pem_private_key(data, password=None)
    else:
        key = serialization.load_der_private_key(data, password=None)
    if not isinstance(key, rsa.RSAPrivateKey):
        raise TypeError("not RSA")
    return key


def _parse_password(data: bytes) -> str:
    password = data.decode("utf-8-sig").rstrip("\r\n")
    if not password or "\n" in password:
        raise ValueError("not one line")
    return password
