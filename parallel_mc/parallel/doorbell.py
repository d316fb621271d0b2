"""Lets a rank wake another on the same machine, which then need not poll for its messages.

Waking from a nap takes up to 70 microseconds of a core, so where ranks outnumber cores, polling starves those that
work. A ring carries nothing, and a lost or stray one costs only a short delay: MPI still carries every message.
"""

from __future__ import annotations

import contextlib
import select
import socket
import sys


class Doorbell:
    """One rank's bell, a datagram socket in Linux's abstract namespace. Where there is none, nobody is in reach."""

    def __init__(self, team: str, rank: int) -> None:
        self._team = team
        self._socket: socket.socket | None = None
        self._rings = select.poll()
        self.in_reach: set[int] = set()  # ranks that this one has rung, and that can therefore ring it
        if sys.platform == "linux":
            try:
                self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
                self._socket.bind(self._name(rank))
                self._rings.register(self._socket, select.POLLIN)
            except OSError:
                self.close()

    def _name(self, rank: int) -> str:
        return f"\0parallel_mc-{self._team}-{rank}"

    def ring(self, rank: int) -> None:
        if self._socket:
            with contextlib.suppress(OSError):  # it is on another machine, or has enough rings waiting
                self._socket.sendto(b"", self._name(rank))
                self.in_reach.add(rank)

    def listen(self, seconds: float) -> bool:
        """Sleeps until a ring is there, for at most so long, and says whether one is. Then forgets all rings."""
        rung = bool(self._rings.poll(1000 * seconds))
        with contextlib.suppress(BlockingIOError):
            while rung and self._socket:
                self._socket.recv(1)
        return rung

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None
