"""Messages between ranks. MPI's blocking calls spin, so every wait here polls and sleeps."""

from __future__ import annotations

import pickle
import time
from collections import deque
from collections.abc import Callable
from typing import Any

SHORTEST_NAP = 5e-5
LONGEST_NAP = 5e-3  # bounds both the delay of a message and the cost of waiting
PATIENCE = 0.1  # a nap lasts this share of the time waited so far
LEISURE = 0.03  # after work that took long, a wait starts as if this share of that time had been waited already


def nap_seconds(waited: float) -> float:
    return min(max(PATIENCE * waited, SHORTEST_NAP), LONGEST_NAP)


def nap(waited: float) -> None:
    time.sleep(nap_seconds(waited))


def sleep_until(condition: Callable[[], Any]) -> None:
    begun = time.monotonic()
    while not condition():
        nap(time.monotonic() - begun)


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
        self._comm, request = comm.Idup()
        sleep_until(request.Test)
        self.rank: int = self._comm.rank
        self.size: int = self._comm.size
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
        """Sleeps a little: the longer, the longer nothing has happened, and the longer the last piece of work took."""
        begun = time.monotonic()
        nap(begun - self._quiet_since + LEISURE * work_seconds)
        self.waited += time.monotonic() - begun

    def close(self) -> None:
        sleep_until(self.all_sent)
        self._comm.Free()
