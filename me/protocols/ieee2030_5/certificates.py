"""A folder of certificates. ME uses those that are there, and issues the rest from the folder's authority."""

import ipaddress
import logging
import os
import socket
import ssl
import tempfile
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import quote as escaped

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID
from filelock import FileLock

from me.errors import InputError
from me.files.text import write_atomically
from me.hosting.sockets import is_loopback
from me.hosting.tls import load_certificates
from me.phrases import short_path, some
from me.protocols.ieee2030_5.identity import lfdi_of

AUTHORITY, SERVER, AGGREGATOR = "ca", "server", "aggregator"

_CIPHER = "ECDHE-ECDSA-AES128-CCM8"
_GCM = "ECDHE+AESGCM"
_SUFFIXES = (".pem", ".crt", ".cer", ".der", ".p12", ".pfx")
_NO_END = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)  # the standard's certificates do not expire


def of_device(name: str) -> str:
    """The name of a device's files."""
    return f"devices/{escaped(name, safe='')}"


class Certificates:
    """Each party has NAME.crt and NAME.key. With no folder given, they last for one run, outside its run folder."""

    def __init__(self, folder: Path | None, place: str, allow_gcm: bool) -> None:
        self._given, self._place, self._allow_gcm = folder, place, allow_gcm
        self._temporary: tempfile.TemporaryDirectory[str] | None = None
        if folder and folder.exists() and not folder.is_dir():
            raise InputError(f"{place}: certificates is {short_path(folder)}, a file. Give the folder that has them.")

    @property
    def folder(self) -> Path:
        if self._given:
            return self._given
        self._temporary = self._temporary or tempfile.TemporaryDirectory(prefix="me-certificates-")
        return Path(self._temporary.name)

    @property
    def can_issue(self) -> bool:
        return not self._given or not self.has(AUTHORITY) or self._key(AUTHORITY).exists()

    def has(self, party: str) -> bool:
        return self.certificate(party).exists()

    def certificate(self, party: str) -> Path:
        return self.folder / f"{party}.crt"

    def paths(self, party: str) -> dict[str, str]:
        """For protocols.json."""
        files = {"cert": self.certificate(party), "key": self._key(party)}
        return {name: str(path) for name, path in files.items() if path.exists()}

    def lfdi(self, party: str) -> str:
        return lfdi_of(self._read(party).public_bytes(serialization.Encoding.DER))

    def check(self, own: Sequence[str], others: Sequence[str] = ()) -> None:
        """Raise InputError unless ME can speak as each of `own`, and read what there is of `others`. Writes nothing."""
        if not self._given:
            return
        present = [party for party in (*own, *others) if self.has(party)]
        if not self.has(AUTHORITY) and (
            present or any(each.suffix.lower() in _SUFFIXES for each in self.folder.glob("*"))
        ):
            hint = "Give the authority's certificate that name, or name an empty folder for ME to fill."
            raise InputError(f"{self._place}: {short_path(self.certificate(AUTHORITY))} does not exist. {hint}")
        if not self.can_issue and (missing := [f"{party}.crt" for party in own if party not in present]):
            hint = "Add each with its .key file, or add ca.key so that ME can issue them."
            raise InputError(f"{self._place}: {short_path(self.folder)} lacks {some(missing)}. {hint}")
        for party in present:
            self.lfdi(party)
            if party in own:
                self.context(party, ssl.PROTOCOL_TLS_CLIENT)

    def issue(self, parties: Iterable[str], host: str = "") -> None:
        """Those that are missing, if the authority's key is at hand. `host` is where the server listens."""
        missing = [party for party in parties if not self.has(party)]
        if not (missing and self.can_issue):
            return
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with FileLock(self.folder / ".lock"):  # the runs of a sweep share the folder
                if not self.has(AUTHORITY):
                    self._write(AUTHORITY, None, "")
                    if self._given:
                        logging.getLogger("me").info("Made a new test authority in %s", short_path(self.folder))
                authority = self._read(AUTHORITY), self._authority_key()
                for party in (party for party in missing if not self.has(party)):
                    self._write(party, authority, host)
        except OSError as error:
            cause = f"ME cannot write certificates to {short_path(self.folder)}: {error.strerror}"
            raise InputError(f"{self._place}: {cause}.") from None

    def context(self, party: str, side: Any) -> ssl.SSLContext:
        """TLS 1.2 with the standard's cipher. A peer is known by its certificate, which need not name a host."""
        context = ssl.SSLContext(side)
        context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_2
        # From OpenSSL 3.2 on, the short tag of CCM8 is allowed only at level 0.
        context.set_ciphers(":".join([_CIPHER, *[_GCM] * self._allow_gcm, "@SECLEVEL=0"]))
        context.set_ecdh_curve("prime256v1")
        context.check_hostname, context.verify_mode = False, ssl.CERT_REQUIRED
        hint = "Give certificates in PEM, each with its own key, and keys with no passphrase."
        files = self.certificate(party), self._key(party), self.certificate(AUTHORITY)
        load_certificates(context, *files, self._place, hint)
        if not self._allow_gcm and not isinstance(self._read(party).public_key(), ec.EllipticCurvePublicKey):
            hint = "Give one with a P-256 key, or set allow_gcm: true."
            cause = f"the standard's cipher cannot work with the key of {short_path(self.certificate(party))}"
            raise InputError(f"{self._place}: {cause}. {hint}")
        return context

    def close(self) -> None:
        if self._temporary:
            self._temporary.cleanup()

    def _key(self, party: str) -> Path:
        return self.folder / f"{party}.key"

    def _read(self, party: str) -> x509.Certificate:
        try:
            return x509.load_pem_x509_certificate(self.certificate(party).read_bytes())
        except (OSError, ValueError):
            hint = "Convert it with: openssl x509 -inform der -in FILE -out NEW."
            cause = f"{short_path(self.certificate(party))} cannot be read as a certificate in PEM"
            raise InputError(f"{self._place}: {cause}. {hint}") from None

    def _authority_key(self) -> Any:
        try:
            key = serialization.load_pem_private_key(self._key(AUTHORITY).read_bytes(), None)
            if key.public_key() == self._read(AUTHORITY).public_key():
                return key
        except (TypeError, ValueError):
            pass
        cause = f"{short_path(self._key(AUTHORITY))} is not the key of ca.crt, in PEM and with no passphrase"
        raise InputError(f"{self._place}: {cause}.")

    def _write(self, party: str, authority: tuple[x509.Certificate, Any] | None, host: str) -> None:
        if self._key(party).exists():
            hint = "Add its certificate, or move the key away."
            raise InputError(f"{self._place}: {short_path(self._key(party))} has no .crt file beside it. {hint}")
        key, is_authority = ec.generate_private_key(ec.SECP256R1()), authority is None
        name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"ME test {party}"[:64])])
        issuer, signer = (authority[0].subject, authority[1]) if authority else (name, key)
        since = datetime.now(UTC) - timedelta(days=1)
        uses = x509.KeyUsage(True, False, False, False, not is_authority, is_authority, is_authority, False, False)
        builder = (
            x509.CertificateBuilder(issuer, name, key.public_key(), x509.random_serial_number(), since, _NO_END)
            .add_extension(x509.BasicConstraints(is_authority, None), critical=True)
            .add_extension(uses, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False)
        )
        if party == SERVER:
            builder = builder.add_extension(x509.SubjectAlternativeName(_names_of(host)), critical=False)
        pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        certificate = builder.sign(signer, hashes.SHA256()).public_bytes(pem)
        self._key(party).parent.mkdir(mode=0o700, exist_ok=True)
        with os.fdopen(os.open(self._key(party), os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(key.private_bytes(pem, form, serialization.NoEncryption()))
        write_atomically(self.certificate(party), certificate)


def _names_of(host: str) -> list[x509.GeneralName]:
    """For the clients that hold a server's certificate against the name by which they reach it."""
    names: list[x509.GeneralName] = []
    elsewhere = [] if not host or is_loopback(host) else [socket.gethostname()]
    for name in filter(None, dict.fromkeys(["localhost", "127.0.0.1", "::1", host, *elsewhere])):
        try:
            names.append(x509.IPAddress(ipaddress.ip_address(name)))
        except ValueError:
            names.append(x509.DNSName(name.encode("idna").decode()))
    return names
