"""Which server certificates are accepted. Left to itself, asyncua accepts any."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.x509 import verification


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, because that is what OPC UA servers display. Nothing is trusted by it."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def application_uri(certificate: x509.Certificate) -> str | None:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except (x509.ExtensionNotFound, x509.DuplicateExtension, ValueError):
        return None
    return next(iter(names.value.get_values_for_type(x509.UniformResourceIdentifier)), None)


@dataclass(frozen=True)
class Trust:
    pinned: x509.Certificate | None = None
    store: tuple[x509.Certificate, ...] = ()  # servers' own, and their authorities'
    revocation_lists: tuple[x509.CertificateRevocationList, ...] = ()

    @property
    def applications(self) -> list[x509.Certificate]:
        """Those that a server may have as its own."""
        return [self.pinned] if self.pinned else list(filter(application_uri, self.store))

    def objection(
        self, server: x509.Certificate, now: datetime, issuers: Sequence[x509.Certificate] = ()
    ) -> str | None:
        """Why it is refused, if it is. `issuers` came with it, and only link it to the store."""
        start, end = server.not_valid_before_utc, server.not_valid_after_utc
        if not start <= now <= end:
            return f"it is valid only from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"
        if self.pinned is not None and server != self.pinned:
            return f"it is not opcua.server_certificate (thumbprint {thumbprint(self.pinned)})"
        is_known = server in (self.pinned, *self.store)
        chain = [server] if is_known else self._chain(server, issuers, now)
        if not chain:
            return "neither it nor a valid issuer of it is in opcua.trust_store"
        return "it has been revoked" if any(map(self._is_revoked, chain)) else None

    def _chain(
        self, server: x509.Certificate, issuers: Sequence[x509.Certificate], now: datetime
    ) -> list[x509.Certificate]:
        """From the server to an authority in the store; empty if there is no such path."""
        anchors = [stored for stored in self.store if not self._is_revoked(stored)]
        if not anchors:
            return []
        # Industrial certificates rarely meet the web's rules on extensions.
        lenient = verification.ExtensionPolicy.permit_all()
        authority = lenient.require_present(
            x509.BasicConstraints, verification.Criticality.AGNOSTIC, None
        )
        builder = verification.PolicyBuilder().store(verification.Store(anchors)).time(now)
        builder = builder.extension_policies(ca_policy=authority, ee_policy=lenient)
        try:
            return builder.build_client_verifier().verify(server, list(issuers)).chain
        except verification.VerificationError:
            return []

    def _is_revoked(self, certificate: x509.Certificate) -> bool:
        return any(
            revoked.get_revoked_certificate_by_serial_number(certificate.serial_number) is not None
            for revoked in self.revocation_lists
            if revoked.issuer == certificate.issuer
        )
