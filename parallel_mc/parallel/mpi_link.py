"""A link over MPI. Its blocking calls spin, so every wait here sleeps between looks. Imports no NumPy."""

from __future__ import annotations

import os
import socket
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from .doorbell import INVITATION, Doorbell
from .link import Link

SHORTEST_NAP = 5e-5
LONGEST_NAP = 5e-3  # A longer nap delays a message more, and a shorter one spends more processor time on waiting.
PATIENCE = 0.1  # A nap lasts this share of the time waited so far.
LEISURE = 0.003  # A nap may also last this share of the time that the last piece of work took.
BELL_NAP = 0.025  # A rank that expects to be rung still looks this often, in case a ring was lost.
AFTER_BELL = 0.002  # A ring may outrun its message, so a second look follows after so many seconds.
LINGER = 5.0  # The last messages get so many seconds to leave. Rank 0 may have given this rank up, and take none.
HOST_BYTES = 256

_left_open: list[Link] = []  # These links are kept alive, since MPI may use their buffers until the process ends.


def nap_seconds(waited: float, work_seconds: float = 0.0) -> float:
    return min(max(PATIENCE * waited, LEISURE * work_seconds, SHORTEST_NAP), LONGEST_NAP)


def sleep_until(condition: Callable[[], Any], ranks: int = 1) -> None:
    """Sleep until the condition holds.

    So many `ranks` wait for the same thing and may share a core, so the more they are, the less often each looks.
    """
    begun = time.monotonic()
    while not condition():
        time.sleep(nap_seconds(time.monotonic() - begun + ranks * SHORTEST_NAP / PATIENCE))


class MpiLink(Link):
    """A private copy of a communicator, so that a program's own messages never meet these. Making one is collective."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._bytes, self._status = MPI.BYTE, MPI.Status()
        own = os.fsencode(socket.gethostname()).ljust(HOST_BYTES)
        names = bytearray(0 if comm.rank else HOST_BYTES * comm.size)
        self._comm, copying = comm.Idup()
        requests = [copying, comm.Igather([own, MPI.BYTE], [names, MPI.BYTE])]
        sleep_until(lambda: MPI.Request.Testall(requests), comm.size)
        hosts = [os.fsdecode(bytes(names[at : at + HOST_BYTES])).rstrip() for at in range(0, len(names), HOST_BYTES)]
        super().__init__(comm.rank, comm.size, hosts)

        self._bell, self._rung = Doorbell(self.rank), False
        invitation = bytearray(INVITATION.size if self.rank else self._bell.invite(hosts))
        sleep_until(self._comm.Ibcast([invitation, MPI.BYTE]).Test, self.size)
        if self.rank:
            self._bell.accept(bytes(invitation))
        self._sending: deque[tuple[Any, bytes]] = deque()
        self._arriving: dict[int, deque[tuple[Any, bytearray]]] = {}  # The keys are the senders.
        self._quiet_since = time.monotonic()

    def send_packed(self, rank: int, packed: bytes) -> None:
        request = self._comm.Isend([packed, self._bytes], rank)
        if not request.Test():
            self._sending.append((request, packed))  # The bytes must live until they have left.
        self._bell.ring(rank)
        self._quiet_since = time.monotonic()

    def _all_sent(self) -> bool:
        while self._sending and self._sending[0][0].Test():
            self._sending.popleft()
        self._sending.rotate(-1)  # A message to a silent rank must not keep all later ones in memory.
        return not self._sending

    def _move(self) -> None:
        self._all_sent()
        # A probe that finds nothing may itself have brought a message in, which only the next one sees.
        if found := self._comm.Improbe(status=self._status) or self._comm.Improbe(status=self._status):
            rank, packed = self._status.source, bytearray(self._status.Get_count(self._bytes))
            self._arriving.setdefault(rank, deque()).append((found.Irecv([packed, self._bytes]), packed))
            self._quiet_since = time.monotonic()
            self._bell.listen(0)  # Unread rings would use up the room that their sender has for others.
        for rank, transfers in list(self._arriving.items()):
            while transfers and transfers[0][0].Test():
                self._arrived.append((rank, transfers.popleft()[1]))
            if not transfers:
                del self._arriving[rank]

    def _sleep(self, work_seconds: float) -> None:
        """Sleep until a ring if all peers can ring.

        Otherwise nap, and for longer after a long silence or a long piece of work.
        """
        # Workers speak only with rank 0. Transfers under way ring nobody as they move on.
        if len(self._bell.in_reach) == (1 if self.rank else self.size - 1) and not (self._sending or self._arriving):
            self._rung = self._bell.listen(AFTER_BELL if self._rung else BELL_NAP)
        else:
            time.sleep(nap_seconds(time.monotonic() - self._quiet_since, work_seconds))

    def close(self, orderly: bool) -> None:
        self._bell.close()
        give_up = time.monotonic() + LINGER * orderly
        sleep_until(lambda: self._all_sent() or time.monotonic() > give_up)
        if orderly and not self._sending:
            self._comm.Free()
        else:  # If the communicator were freed, its late messages could turn up in a later one.
            _left_open.append(self)
