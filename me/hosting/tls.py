"""Mutual TLS, in which both sides show a certificate."""

import ssl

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
    files = f"{short_path(tls.cert)} and {short_path(tls.key)}"
    try:
        context.load_cert_chain(tls.cert, tls.key, password="")  # without one, OpenSSL would ask at the terminal
        files = short_path(tls.client_ca)
        context.load_verify_locations(tls.client_ca)
    except OSError as error:
        hint = "Give certificates in PEM, and the key of cert with no passphrase."
        raise InputError(f"{place}: TLS cannot use {files}: {error.strerror}. {hint}") from None
    return context
