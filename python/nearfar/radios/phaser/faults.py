# SPDX-License-Identifier: GPL-3.0-or-later
"""What the user is told when the Phaser fails."""

from ...errors import NearfarError

_INSTALL = "pip install pyadi-iio 'pylibiio<1'"
_MESSAGES = {
    "no library": f"the Phaser needs pyadi-iio: {_INSTALL}, and see `nearfar doctor`",
    "bad library": (
        "pyadi-iio cannot load ({detail}); it needs the system's libiio and a pylibiio to match: "
        f"sudo apt install libiio0, {_INSTALL}, and see `nearfar doctor`"
    ),
    "unknown host": "cannot find the host of {part} at {uri} ({detail}); give its IPv4 address",
    "absent": "cannot reach {part} at {uri} ({detail}); {advice}",
    "stalled": "{part} at {uri} stalled: no full answer in {detail}; {advice}",
    "lost": "lost the connection to {part} at {uri} ({detail}); {advice}",
    "refused": (
        "{part} at {uri} refused a command ({detail}); close any other program that uses it, "
        "or restart it"
    ),
    "crashed": "libiio stopped while talking to {part} at {uri} ({detail}); see `nearfar doctor`",
    "other part": (
        "{uri} is {detail}, not {part}; uri names the board's Raspberry Pi and sdr_uri the Pluto, "
        "so are they swapped?"
    ),
    "stranger": "{uri} is not {part}: it has no {detail}; {advice}",
    "one channel": (
        "the Pluto at {uri} has one channel, and the Phaser needs two; log in to it, run "
        "`fw_setenv attr_name compatible; fw_setenv attr_val ad9361; fw_setenv mode 2r2t`, "
        "and reboot it"
    ),
}
BOARD, PLUTO = "the Phaser", "the Phaser's Pluto"
_ADVICE = {
    BOARD: "check the address, and the power and network cable of its Raspberry Pi",
    PLUTO: "check sdr_uri, the network, and the Pluto's USB cable to the Raspberry Pi",
}


class ClosedError(NearfarError):
    """The Phaser is not open, or was closed while a call waited. No fault of the board's."""


def fault(kind: str, detail: str = "", part: str = BOARD, uri: str = "") -> NearfarError:
    message = _MESSAGES[kind].format(detail=detail, part=part, uri=uri, advice=_ADVICE[part])
    return NearfarError(message)
