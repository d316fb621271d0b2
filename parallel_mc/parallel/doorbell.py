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

# An invitation has the team's token, and rank 0's IPv4 address and port. The port is 0 if there is none.
INVITATION = struct.Struct("!8s4sH")
RING = struct.Struct("!8sI")  # A ring has the token, and the rank that rings.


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
        self._addresses: dict[int, Any] = {}  # These are the addresses of ranks on other hosts.
        self._sockets: dict[int, socket.socket] = {}  # The keys are file descriptors.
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
            self.ring(0)  # This tells rank 0 where this rank is.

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
        with contextlib.suppress(OSError):  # The rank is out of reach.
            if self._network and rank in self._addresses:
                self._network.sendto(RING.pack(self._token, self._rank), self._addresses[rank])
            elif self._local:
                with contextlib.suppress(BlockingIOError):  # The rank has enough rings waiting.
                    self._local.sendto(b"", self._name(rank))
                self.in_reach.add(rank)

    def listen(self, seconds: float) -> bool:
        """Sleep until a ring comes, for at most so long, and return whether one has. Then forget all rings."""
        rung = self._rings.poll(1000 * seconds)
        for descriptor, _ in rung:
            with contextlib.suppress(OSError):  # No more rings are waiting.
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
    """Return this machine's address on the route to another host.

    Its own name will not do, since that often stands for loopback.
    """
    with contextlib.suppress(OSError, UnicodeError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 1))  # This only looks the route up, and sends nothing.
        address: str = probe.getsockname()[0]
        return None if address.startswith("127.") else address
    return None
