"""Messages between ranks. MPI's blocking calls spin, so every wait here sleeps between looks."""

from __future__ import annotations

import os
import pickle
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from .doorbell import Doorbell

SHORTEST_NAP = 5e-5
LONGEST_NAP = 5e-3  # bounds both the delay of a message and the cost of waiting
PATIENCE = 0.1  # a nap lasts this share of the time waited so far
LEISURE = 0.003  # of the time that the last piece of work took, which a nap may add to it
BELL_NAP = 0.025  # seconds between looks for a rank that will be rung, in case a ring was lost
AFTER_BELL = 0.002  # seconds to the second look after a ring, which may have outrun its message


def nap_seconds(waited: float, work_seconds: float = 0.0) -> float:
    return min(max(PATIENCE * waited, LEISURE * work_seconds, SHORTEST_NAP), LONGEST_NAP)


def nap(waited: float) -> None:
    time.sleep(nap_seconds(waited))


def sleep_until(condition: Callable[[], Any], ranks: int = 1) -> None:
    """`ranks` wait for the same thing, and may share a core: the more they are, the less often each looks."""
    begun = time.monotonic()
    while not condition():
        nap(time.monotonic() - begun + ranks * SHORTEST_NAP / PATIENCE)


def pack(message: Any) -> bytes:
    return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)


class Link:
    """A private copy of a communicator, so that a program's own messages never meet these. Making one is collective.

    Neither sending nor receiving ever blocks: a long message may need several turns of both ranks, and the other
    may be inside an integrand. Messages from one rank arrive in order.
    """

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._bytes, self._status = MPI.BYTE, MPI.Status()
        team = bytearray(os.urandom(8))
        self._comm, copying = comm.Idup()
        requests = [copying, comm.Ibcast([team, MPI.BYTE])]
        sleep_until(lambda: MPI.Request.Testall(requests), comm.size)
        self.rank: int = self._comm.rank
        self.size: int = self._comm.size
        self._bell, self._rung = Doorbell(team.hex(), self.rank), False
        self.waited = 0.0  # seconds asleep in `wait`
        self._sending: deque[tuple[Any, bytes]] = deque()
        self._arriving: dict[int, deque[tuple[Any, bytearray]]] = {}  # by sender
        self._arrived: deque[tuple[int, bytearray]] = deque()
        self._quiet_since = time.monotonic()

    def send(self, rank: int, message: Any) -> None:
        self.send_packed(rank, pack(message))

    def send_packed(self, rank: int, packed: bytes) -> None:
        request = self._comm.Isend([packed, self._bytes], rank)
        if not request.Test():
            self._sending.append((request, packed))  # the bytes must live until they have left
        self._bell.ring(rank)
        self._quiet_since = time.monotonic()

    def all_sent(self) -> bool:
        while self._sending and self._sending[0][0].Test():
            self._sending.popleft()
        return not self._sending

    def has_mail(self) -> bool:
        """Moves all transfers on, and says whether a whole message has come."""
        if self._arrived:
            return True
        self.all_sent()
        # A probe that finds nothing may itself have brought a message in, which only the next one sees.
        if found := self._comm.Improbe(status=self._status) or self._comm.Improbe(status=self._status):
            rank, packed = self._status.source, bytearray(self._status.Get_count(self._bytes))
            self._arriving.setdefault(rank, deque()).append((found.Irecv([packed, self._bytes]), packed))
            self._quiet_since = time.monotonic()
            self._bell.listen(0)  # rings left lying would use up the room that their sender has for others
        for rank, transfers in list(self._arriving.items()):
            while transfers and transfers[0][0].Test():
                self._arrived.append((rank, transfers.popleft()[1]))
            if not transfers:
                del self._arriving[rank]
        return bool(self._arrived)

    def poll(self) -> tuple[int, Any] | None:
        """The sender and content of a message, if one has come."""
        if not self.has_mail():
            return None
        rank, packed = self._arrived.popleft()
        return rank, pickle.loads(packed)

    def wait(self, work_seconds: float = 0.0) -> None:
        """Sleeps until a ring, or else a little: more after a long silence, or a long piece of work.

        Call it only when a look has just found no mail.
        """
        begun = time.monotonic()
        # Workers speak only with rank 0. Transfers under way ring nobody as they move on.
        if len(self._bell.in_reach) == (1 if self.rank else self.size - 1) and not (self._sending or self._arriving):
            self._rung = self._bell.listen(AFTER_BELL if self._rung else BELL_NAP)
        else:
            time.sleep(nap_seconds(begun - self._quiet_since, work_seconds))
        self.waited += time.monotonic() - begun

    def close(self) -> None:
        sleep_until(self.all_sent)
        self._comm.Free()
        self._bell.close()
