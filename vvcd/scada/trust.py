"""Which server certificates are accepted. Left to itself, asyncua accepts any."""

from dataclasses import dataclass
from datetime import datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.x509 import verification


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, because that is what OPC UA servers display. Nothing is trusted by it."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


@dataclass(frozen=True)
class Trust:
    pinned: x509.Certificate | None = None
    store: tuple[x509.Certificate, ...] = ()  # servers' own, and their authorities'
    revocation_lists: tuple[x509.CertificateRevocationList, ...] = ()

    def objection(self, server: x509.Certificate, now: datetime) -> str | None:
        """Why the certificate is refused, if it is."""
        start, end = server.not_valid_before_utc, server.not_valid_after_utc
        if not start <= now <= end:
            return f"it is valid only from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"
        if self.pinned is not None and server != self.pinned:
            return f"it is not opcua.server_certificate (thumbprint {thumbprint(self.pinned)})"
        chain = [server] if server in (self.pinned, *self.store) else self._chain(server, now)
        if not chain:
            return "neither it nor a valid issuer of it is in opcua.trust_store"
        return "it has been revoked" if any(map(self._is_revoked, chain)) else None

    def _chain(self, server: x509.Certificate, now: datetime) -> list[x509.Certificate]:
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
            return builder.build_client_verifier().verify(server, []).chain
        except verification.VerificationError:
            return []

    def _is_revoked(self, certificate: x509.Certificate) -> bool:
        return any(
            revoked.get_revoked_certificate_by_serial_number(certificate.serial_number) is not None
            for revoked in self.revocation_lists
            if revoked.issuer == certificate.issuer
        )
