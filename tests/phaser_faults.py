# SPDX-License-Identifier: GPL-3.0-or-later
"""An emulated Phaser that keeps its commands, and can be told to answer one of them badly."""

import socket
import threading

from gnuradio.nearfar.radios.phaser.emulated import EmulatedBoard
from gnuradio.nearfar.radios.phaser.emulated.protocol import Server


def stall(connection, reply):
    pass


def stall_halfway(connection, reply):
    connection.sendall(reply[: len(reply) // 2])


def drop(connection, reply):
    stall_halfway(connection, reply)
    connection.shutdown(socket.SHUT_RDWR)


class _FaultyServer(Server):
    def send(self, connection, command, reply):
        board = self._backend
        board.commands.append(command)
        if command[0] in board.faults:
            board.faults[command[0]](connection, reply)
            board.has_failed.set()
        else:
            super().send(connection, command, reply)


class FaultyBoard(EmulatedBoard):
    """`faults` maps the first word of a command to one of the functions above."""

    server_type = _FaultyServer

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.commands, self.faults, self.has_failed = [], {}, threading.Event()
