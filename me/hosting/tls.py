"""Mutual TLS, in which both sides show a certificate."""

import ssl
from pathlib import Path

from me.errors import InputError
from me.files.settings import InputPath, Settings
from me.phrases import short_path


class TLS(Settings):
    """A server's certificate and key, and the authority of the clients that it lets in."""

    cert: InputPath
    key: InputPath
    client_ca: InputPath


def server_context(tls: TLS, place: str) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    hint = "Give certificates in PEM, and the key of cert with no passphrase."
    load_certificates(context, tls.cert, tls.key, tls.client_ca, place, hint)
    return context


def load_certificates(context: ssl.SSLContext, cert: Path, key: Path, ca: Path, place: str, hint: str) -> None:
    """One side's own certificate and key, and the authority of the other side."""
    files = f"{short_path(cert)} and {short_path(key)}"
    try:
        context.load_cert_chain(cert, key, password="")  # without one, OpenSSL would ask at the terminal
        files = short_path(ca)
        context.load_verify_locations(ca)
    except OSError as error:
        raise InputError(f"{place}: TLS cannot use {files}: {error.strerror}. {hint}") from None


def handshake_failure(error: ssl.SSLError) -> tuple[str, str]:
    """OpenSSL's name for the reason, and the cause in words."""
    reason = str(getattr(error, "reason", None) or "no reason")
    return reason, str(getattr(error, "verify_message", "") or reason.lower().replace("_", " "))
