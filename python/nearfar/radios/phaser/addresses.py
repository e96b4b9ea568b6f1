# SPDX-License-Identifier: GPL-3.0-or-later
"""URIs that name one device. Given any other, libiio searches the network or the USB for one."""

import re
from typing import Any, NamedTuple

from ...errors import NearfarError

_IIOD_PORT = 30431
_FORWARDED_PORT = 50901  # where the board's Raspberry Pi offers the Pluto
_NETWORK = re.compile(r"ip:(\w[\w-]{0,62}(?:\.[\w-]{1,63})*\.?)(?::(\d{1,5}))?", re.ASCII)
_USB = re.compile(r"usb:\d{1,3}\.\d{1,3}\.\d{1,3}", re.ASCII)


class Address(NamedTuple):
    uri: str
    host: str | None = None  # None on USB
    port: int = _IIOD_PORT


def _on_network(name: str, uri: Any, examples: str) -> Address:
    match = _NETWORK.fullmatch(uri.strip()) if isinstance(uri, str) else None
    if not match or not 0 < int(match[2] or _IIOD_PORT) < 1 << 16:
        raise NearfarError(
            f"{name} must name one device, as {examples} does, not {uri!r}; "
            "the network is never searched for one"
        )
    return Address(match[0], match[1], int(match[2] or _IIOD_PORT))


def addresses(uri: Any, sdr_uri: Any) -> tuple[Address, Address]:
    """Of the board and of its Pluto. Hosts are names or IPv4 addresses."""
    board = _on_network("uri", uri, "ip:phaser.local or ip:192.168.1.20:30431")
    if sdr_uri is None:
        sdr_uri = f"ip:{board.host}:{_FORWARDED_PORT}"
    if isinstance(sdr_uri, str) and _USB.fullmatch(sdr_uri.strip()):
        return board, Address(sdr_uri.strip())
    return board, _on_network("sdr_uri", sdr_uri, "ip:phaser.local:50901 or usb:1.4.5")
