"""Addresses: showing them without their secrets, and finding out quickly if they answer."""

import re
import socket
from urllib.parse import urlsplit

from dapd_ray.support.errors import ClusterError

_CONNECT_SECONDS = 4
NO_RAY_CLIENT = (
    "dapd-ray cannot use a ray:// address, since its driver must run on the cluster. Send the job "
    "there with `dapd submit FILE.toml --address http://HOST:8265`"
)


def redacted(text: str) -> str:
    """The text with the credentials and the query of every URI in it left out."""
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"(://[^\s?]*)\?[^\s'\")]*", r"\1", text)


def check_reachable(address: str, what: str) -> None:
    """Ray's own clients retry a dead address for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        port = parts.port or {"http": 80, "https": 443}.get(parts.scheme)
        if not parts.hostname or not port:
            raise ValueError("it needs a host and a port")
        socket.create_connection((parts.hostname, port), _CONNECT_SECONDS).close()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ClusterError(f"cannot reach {what} at {redacted(address)}: {cause}") from None
