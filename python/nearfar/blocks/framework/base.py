# SPDX-License-Identifier: GPL-3.0-or-later
"""What every block shares: live settings, messages, and failing without hanging."""

import functools
import logging
import re
import threading
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import pmt
from gnuradio import gr

from ...errors import NearfarError
from . import runtime
from .collection import stop_when_collected
from .messages import to_pmt

# Not GNU Radio's logger, which by default writes to standard output.
log = logging.getLogger("nearfar")
_MOST_COMPLAINTS = 64


class Settable:
    """A lock for setters that other threads call, and a log that does not repeat itself."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._complaints: set[str] = set()

    @property
    def _public_name(self) -> str:
        """The commands subclass the public blocks, whose names alone are in lower case."""
        ours = (kind for kind in type(self).__mro__ if "nearfar" in kind.__module__)
        return next((k.__name__ for k in ours if k.__name__.islower()), type(self).__name__)

    def _reject(self, source: str, error: NearfarError) -> None:
        self._complain(source, f"keeping the last good state: {error}")

    def _complain(self, source: str, text: str) -> None:
        kind = source + re.sub(r", not .*|[\d.]+", "", text, flags=re.S)
        if kind not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS:
            self._complaints.add(kind)
            log.warning("%s: %s", self._public_name, text)


_Self = TypeVar("_Self", bound=Settable)
_Arguments = ParamSpec("_Arguments")


def live(
    setter: Callable[Concatenate[_Self, _Arguments], None],
) -> Callable[Concatenate[_Self, _Arguments], None]:
    """Makes a setter safe while streaming: a bad value is logged once and changes nothing."""

    @functools.wraps(setter)
    def guarded(self: _Self, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> None:
        with self._lock:
            try:
                setter(self, *args, **kwargs)
            except NearfarError as error:
                self._reject(setter.__name__, error)

    return guarded


class Block(gr.basic_block, Settable):
    """`error` is the exception that ended the flowgraph, if this block raised one."""

    def __init__(self, in_sig: Any = None, out_sig: Any = None) -> None:
        runtime.blas()
        gr.basic_block.__init__(self, type(self).__name__, in_sig, out_sig)
        runtime.make_room(
            self.input_signature().max_streams() + self.output_signature().max_streams()
        )
        Settable.__init__(self)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.error: BaseException | None = None
        self._ports: dict[str, Any] = {}

    def to_basic_block(self) -> Any:
        runtime.keep_alive(self)
        return super().to_basic_block()

    def start(self) -> bool:
        runtime.block_started()
        self.error = None
        self._guard(stop_when_collected, self)
        self._guard(self._on_start)
        return True

    def stop(self) -> bool:
        self._guard(self._on_stop)
        runtime.block_stopped()
        return True

    def _on_start(self) -> None:
        """Also runs after every unlock(), so it must not reset the stream's state."""

    def _on_stop(self) -> None:
        """Also runs when the flowgraph is reconfigured."""

    def _guard(self, action: Callable[..., None], *arguments: Any) -> None:
        try:
            with self._lock:
                action(*arguments)
        except BaseException as error:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        """An exception that reached GNU Radio would kill this thread and hang the rest."""
        if self.error is None:
            self.error = error
            log.error(
                "%s stopped the flowgraph: %s",
                self._public_name,
                error,
                exc_info=None if isinstance(error, NearfarError | OSError) else error,
            )
            runtime.stop_flowgraph_of(self)

    def _listen(self, port: str, handler: Callable[[Any], None]) -> None:
        def receive(message: Any) -> None:
            self._guard(handler, message)

        # The gateway finds a handler by its name on the block.
        receive.__name__ = f"_receive_{port}"
        setattr(self, receive.__name__, receive)
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), receive)

    def _waiting(self, port: str) -> list[Any]:
        """Takes the messages that the scheduler has not handed over yet."""
        name = pmt.intern(port)
        return [self.delete_head_nowait(name) for _ in range(self.nmsgs(name))]

    def _offer(self, port: str) -> None:
        self._ports[port] = pmt.intern(port)
        self.message_port_register_out(self._ports[port])

    def _is_heard(self, port: str) -> bool:
        return not pmt.is_null(self.gateway.message_subscribers(self._ports[port]))

    def _publish(self, port: str, **fields: Any) -> None:
        self.gateway.message_port_pub(self._ports[port], to_pmt(fields))
