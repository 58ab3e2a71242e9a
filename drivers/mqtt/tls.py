"""TLS to a broker: its files, its handshake, and its failures in plain words."""

import asyncio
import ssl
from pathlib import Path

from drivers.errors import AddressError
from drivers.links.ending import plain_cause

_WRONG_NAME = (62, 64)  # OpenSSL's codes for a host's name and for its address
_UNKNOWN_ISSUER = (2, 18, 19, 20, 21)


def make_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    """The broker's certificate and name are always checked: against `ca_file`, or else the system's authorities."""
    for key, path in (("ca_file", ca_file), ("cert_file", cert_file), ("key_file", key_file)):
        if path is not None and not path.is_file():
            raise AddressError(f"{key}: there is no file {path}")
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise AddressError(f"ca_file: cannot use {ca_file}: {_file_cause(error, 'a certificate')}") from None

    def refuse_to_prompt() -> str:
        raise AddressError(f"the key in {key_file or cert_file} is encrypted; decrypt it with `openssl pkey`")

    if cert_file is not None:
        try:
            context.load_cert_chain(cert_file, key_file, refuse_to_prompt)
        except OSError as error:
            cause = _file_cause(error, "a certificate, with its own key there or in key_file,")
            raise AddressError(f"cert_file: cannot use {cert_file}: {cause}") from None
    return context


async def shake_hands(sock: ssl.SSLSocket) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    while True:
        try:
            return sock.do_handshake()
        except ssl.SSLWantReadError:
            loop.add_reader(sock, ready.set)
        except ssl.SSLWantWriteError:
            loop.add_writer(sock, ready.set)
        try:
            await ready.wait()
        finally:
            ready.clear()
            loop.remove_reader(sock)
            loop.remove_writer(sock)


def plain_tls_cause(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        advice = ""
        if error.verify_code in _WRONG_NAME:
            advice = "; put the name that it was issued for in the address"
        elif error.verify_code in _UNKNOWN_ISSUER:
            advice = "; set ca_file to the certificate of the authority that signed it"
        return f"its certificate is not trusted: {error.verify_message.rstrip('.')}{advice}"
    if not isinstance(error, ssl.SSLError):
        return plain_cause(error)
    reason = (error.reason or "unexpected end").lower().replace("_", " ")
    if "alert" in reason and ("certificate" in reason or "unknown ca" in reason):
        return f"it wants a client certificate that it trusts ({reason}); check cert_file and key_file"
    return f"TLS failed: {reason}"


def _file_cause(error: OSError, wanted: str) -> str:
    return f"it must hold {wanted} in PEM form" if isinstance(error, ssl.SSLError) else plain_cause(error)
