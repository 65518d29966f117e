"""The certificates that a cache shows: the site's to users, and one of its own to neighbours."""

import secrets
import ssl
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NoReturn

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ttlnet.errors import InputError, RunError

# A pair that was refused may only have been early.
_RETRY_SECONDS = 10
_LARGEST_FILE = 1_000_000


class SiteCertificate:
    """`context` follows the two files. `note` takes an event's name and its text, for the log.

    Raises InputError.
    """

    def __init__(self, chain: Path, key: Path, note: Callable[[str, str], None]) -> None:
        self._chain, self._key, self._note = chain, key, note
        self._seen = self._tried = self._stamps()
        self._context, leaf = load_pair(chain, key)
        self._retry_at, self._complaint = float("inf"), ""
        # At the start there is no better one, and renewing it may need the site to be up.
        if fault := fault_of_dates(leaf):
            note("certificate", f"{chain}: {fault}")

    def context(self) -> ssl.SSLContext:
        return self._context

    def refresh(self) -> None:
        """Files are read once they have stood still since the last call, as two change in turn."""
        before, self._seen = self._seen, self._stamps()
        changed = self._seen != self._tried
        if before != self._seen or not (changed or time.monotonic() > self._retry_at):
            return
        self._tried, self._retry_at = self._seen, float("inf")
        try:
            context, leaf = load_pair(self._chain, self._key)
            if fault := fault_of_dates(leaf):
                raise InputError(f"{self._chain}: {fault}")
        except InputError as error:
            if changed or str(error) != self._complaint:
                self._note("certificate-refused", f"{error}; keeping the old certificate")
            self._retry_at, self._complaint = time.monotonic() + _RETRY_SECONDS, str(error)
        else:
            self._context, until = context, _moment(leaf.not_valid_after_utc)
            self._note("certificate", f"took a new certificate from {self._chain}, until {until}")

    def _stamps(self) -> list[tuple[int, ...]]:
        return [_stamp(self._chain), _stamp(self._key)]


def load_pair(chain: Path, key: Path) -> tuple[ssl.SSLContext, x509.Certificate]:
    """A context for users, and the chain's first certificate. Raises InputError."""

    def no_password() -> NoReturn:
        raise InputError(f"{key}: the key has a passphrase; take it off with `openssl pkey`")

    pem = _read(chain)
    try:
        leaf = x509.load_pem_x509_certificates(pem)[0]
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{chain}: expected certificates in PEM form, the site's first") from None
    if b"PRIVATE KEY-----" not in _read(key):
        raise InputError(f"{key}: holds no private key in PEM form")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    # These three are what HTTP/2 asks of TLS 1.2 (RFC 9113, section 9.2).
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_RENEGOTIATION
    context.set_ciphers("ECDHE+AESGCM:ECDHE+CHACHA20")
    context.set_alpn_protocols(["h2", "http/1.1"])
    try:
        context.load_cert_chain(chain, key, no_password)
    except OSError as error:
        reason = getattr(error, "reason", None)
        if reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise InputError(f"{key}: is not the key of the first certificate in {chain}") from None
        cause = reason.lower().replace("_", " ") if reason else "one is not well-formed PEM"
        raise InputError(f"{chain} and {key}: cannot be used: {cause}") from None
    return context, leaf


def fault_of_dates(leaf: x509.Certificate) -> str | None:
    now = datetime.now(UTC)
    if now > leaf.not_valid_after_utc:
        return f"the certificate expired on {_moment(leaf.not_valid_after_utc)}"
    if now < leaf.not_valid_before_utc:
        return f"the certificate is not valid before {_moment(leaf.not_valid_before_utc)}"
    return None


def throwaway() -> tuple[ssl.SSLContext, bytes]:
    """A TLS 1.3 server's context with a new key, and its certificate, which nobody vouches for."""
    key, password = Ed25519PrivateKey.generate(), secrets.token_hex(32).encode()
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "ttlnet")])
    dates = datetime(2000, 1, 1), datetime(9999, 1, 1)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, *dates).sign(key, None)
    pem, locked = serialization.Encoding.PEM, serialization.BestAvailableEncryption(password)
    text = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, locked)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version, context.num_tickets = ssl.TLSVersion.TLSv1_3, 0
    try:
        # `ssl` reads keys only from files. This one is of no use without the password.
        with TemporaryDirectory(prefix="ttlnet-") as folder:
            (file := Path(folder, "link.pem")).write_bytes(text + certificate.public_bytes(pem))
            context.load_cert_chain(file, password=password)
    except OSError as error:
        raise RunError(f"cannot write a temporary file: {error.strerror}; set TMPDIR") from None
    return context, certificate.public_bytes(serialization.Encoding.DER)


def _read(file: Path) -> bytes:
    try:
        # A pipe could be read only once, and might never end.
        if file.stat().st_size > _LARGEST_FILE or not file.is_file():
            raise InputError(f"{file}: expected an ordinary PEM file, of at most 1MB")
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: cannot read it: {error.strerror}") from None


def _stamp(file: Path) -> tuple[int, ...]:
    """It changes with the file's bytes, its permissions, or the target of a link to it."""
    try:
        status = file.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _moment(when: datetime) -> str:
    return f"{when:%Y-%m-%d %H:%M} UTC"
