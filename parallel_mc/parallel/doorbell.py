"""Lets a rank wake another, which then need not poll for its messages.

Waking from a nap takes up to 70 microseconds of a core, so where ranks outnumber cores, polling starves those that
work. A ring says only who rang, and a lost or stray one costs only a short delay: MPI still carries every message.
"""

from __future__ import annotations

import contextlib
import os
import select
import socket
import struct
import sys
from typing import Any

INVITATION = struct.Struct("!8s4sH")  # the team's token; rank 0's IPv4 address and port, or 0 if it has none
RING = struct.Struct("!8sI")  # the token, and the rank that rings


class Doorbell:
    """One rank's bell: a datagram socket in Linux's abstract namespace, and one for UDP if ranks are on other hosts.

    Rank 0 calls `invite`, and the others `accept` what that returns. Where a socket cannot be had, or a firewall
    drops the rings, ranks stay out of reach.

    in_reach: the ranks that are known to be able to ring this one.
    """

    def __init__(self, rank: int) -> None:
        self._rank, self._token = rank, b""
        self._local: socket.socket | None = None
        self._network: socket.socket | None = None
        self._addresses: dict[int, Any] = {}  # of ranks on other hosts
        self._sockets: dict[int, socket.socket] = {}  # by descriptor
        self._rings = select.poll()
        self.in_reach: set[int] = set()

    def invite(self, hosts: list[str]) -> bytes:
        self._join(os.urandom(8))
        other = next((host for host in hosts if host != hosts[0]), None)
        if other and (own := _address_facing(other)):
            self._network = self._open(socket.AF_INET, (own, 0))
        address, port = self._network.getsockname() if self._network else ("0.0.0.0", 0)
        return INVITATION.pack(self._token, socket.inet_aton(address), port)

    def accept(self, invitation: bytes) -> None:
        token, address, port = INVITATION.unpack(invitation)
        self._join(token)
        self.ring(0)
        if port and not self.in_reach:
            self._network, self._addresses[0] = self._open(socket.AF_INET, ("", 0)), (socket.inet_ntoa(address), port)
            self.ring(0)  # which tells rank 0 where this one is

    def _join(self, token: bytes) -> None:
        self._token = token
        if sys.platform == "linux":
            self._local = self._open(socket.AF_UNIX, self._name(self._rank))

    def _name(self, rank: int) -> str:
        return f"\0parallel_mc-{self._token.hex()}-{rank}"

    def _open(self, family: int, address: Any) -> socket.socket | None:
        with contextlib.suppress(OSError), contextlib.ExitStack() as unless_bound:
            opened = unless_bound.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            opened.setblocking(False)
            opened.bind(address)
            unless_bound.pop_all()
            self._sockets[opened.fileno()] = opened
            self._rings.register(opened, select.POLLIN)
            return opened
        return None

    def ring(self, rank: int) -> None:
        with contextlib.suppress(OSError):  # it is out of reach
            if self._network and rank in self._addresses:
                self._network.sendto(RING.pack(self._token, self._rank), self._addresses[rank])
            elif self._local:
                with contextlib.suppress(BlockingIOError):  # it has enough rings waiting
                    self._local.sendto(b"", self._name(rank))
                self.in_reach.add(rank)

    def listen(self, seconds: float) -> bool:
        """Sleeps until a ring is there, for at most so long, and says whether one is. Then forgets all rings."""
        rung = self._rings.poll(1000 * seconds)
        for descriptor, _ in rung:
            with contextlib.suppress(OSError):  # no more are waiting
                while True:
                    self._note(*self._sockets[descriptor].recvfrom(RING.size))
        return bool(rung)

    def _note(self, ring: bytes, address: Any) -> None:
        if len(ring) == RING.size and ring.startswith(self._token):
            rank = RING.unpack(ring)[1]
            self._addresses[rank] = address
            self.in_reach.add(rank)

    def close(self) -> None:
        while self._sockets:
            self._sockets.popitem()[1].close()


def _address_facing(host: str) -> str | None:
    """This machine's address on the route to another. Its own name will not do, as that often stands for loopback."""
    with contextlib.suppress(OSError, UnicodeError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 1))  # only looks the route up: nothing is sent
        address: str = probe.getsockname()[0]
        return None if address.startswith("127.") else address
    return None
