"""Finds the likely cause when a broker will not have us."""

import contextlib
import socket
import ssl
from datetime import UTC, datetime

from mbmap.runtime.broker import Broker, end_of

HANDSHAKE_TIMEOUT_S = 5.0
ALERT_WAIT_S = 1.0

# OpenSSL's codes for what is wrong with the broker's certificate
_NOT_YET_VALID, _EXPIRED, _OTHER_HOST, _OTHER_ADDRESS = 9, 10, 62, 64

_ALERTS = {
    "CERTIFICATE_REQUIRED": "it wants a client certificate: give --cert and --key, or a bundle's "
    "--config",
    "UNKNOWN_CA": "it does not know who signed our certificate: the bundle is from another "
    "fleet, or this is another role's port",
    "CERTIFICATE_REVOKED": "our certificate has been revoked: `mbmap provision --renew` issues "
    "a new one",
    "CERTIFICATE_EXPIRED": "our certificate has expired, by the broker's clock: "
    "`mbmap provision --renew` issues a new one",
    "BAD_CERTIFICATE": "it finds our certificate invalid: is the broker's clock right?",
    "HANDSHAKE_FAILURE": "it ended the TLS handshake: it may want a client certificate",
    "DECRYPT_ERROR": "our certificate's signature is not its authority's: the bundle is from "
    "another fleet",
    "WRONG_VERSION_NUMBER": "this port does not speak TLS: use mqtt://, or the TLS port",
}


def shake_hands(broker: Broker) -> float | None:
    """When the broker's certificate ends. It sends no MQTT, and so evicts nobody.

    Under TLS 1.3 a client's certificate is refused after the handshake, by an alert that the MQTT
    client drops. Here it is raised, as an OSError.
    """
    context = broker.credentials.tls_context() if broker.tls else None
    with socket.create_connection((broker.host, broker.port), HANDSHAKE_TIMEOUT_S) as plain:
        if context is None:
            return None
        with context.wrap_socket(plain, server_hostname=broker.host) as secure:
            end = end_of(secure.getpeercert(binary_form=True) or b"")
            secure.settimeout(ALERT_WAIT_S)
            with contextlib.suppress(TimeoutError):
                secure.recv(1)
            return end


def cause_of_hang_up(broker: Broker) -> str:
    """Why the broker closed the connection without answering. This blocks."""
    if not broker.tls:
        return "it hung up without answering: if this port speaks TLS, use mqtts://"
    try:
        shake_hands(broker)
    except OSError as error:
        return cause_of(error, broker)
    return "it hung up without answering: see the broker's log"


def cause_of(error: OSError, broker: Broker) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return _distrust(error, broker)
    if isinstance(error, ssl.SSLError):
        for alert, cause in _ALERTS.items():
            if (getattr(error, "reason", None) or "").endswith(alert):
                return cause
    if isinstance(error, socket.gaierror):
        return f"the name {broker.host!r} does not resolve: check it, and this box's DNS"
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused: is the broker running, and on this port?"
    if isinstance(error, TimeoutError):
        return "it does not answer: check the network, and any firewall on the way"
    if broker.tls and isinstance(error, ssl.SSLEOFError | ConnectionResetError):
        return "it hung up in the TLS handshake: does this port speak TLS?"
    return error.strerror or str(error)


def cause_of_code(code: int, broker: Broker) -> str | None:
    """What a refusing CONNACK means."""
    if code not in (134, 135):  # bad user name or password; not authorised
        return None
    if broker.credentials.username:
        return f"it refused the user {broker.credentials.username!r}: is the password right?"
    return "it wants a login: give --username, with --password-file or $MBMAP_PASSWORD"


def _distrust(error: ssl.SSLCertVerificationError, broker: Broker) -> str:
    clock = f"by this box's clock, which says {datetime.now(UTC):%Y-%m-%d}"
    if error.verify_code == _EXPIRED:
        return f"its certificate has expired {clock}: set the clock, or renew the broker's"
    if error.verify_code == _NOT_YET_VALID:
        return f"its certificate is not valid yet {clock}: set the clock"
    if error.verify_code in (_OTHER_HOST, _OTHER_ADDRESS):
        return f"its certificate is not for {broker.host!r}: see `mbmap provision --host`"
    if broker.credentials.ca:
        return (
            f"its certificate does not verify against {broker.credentials.ca} "
            f"({error.verify_message}): is it another fleet's broker?"
        )
    return f"its certificate is not trusted here ({error.verify_message}): give --ca"
