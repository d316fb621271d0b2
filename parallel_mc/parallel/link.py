"""Messages between ranks. MPI's blocking calls spin, so every wait here polls and sleeps."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable
from typing import Any

SHORTEST_NAP = 5e-5
LONGEST_NAP = 5e-3  # bounds both the delay of a message and the cost of waiting
PATIENCE = 0.1  # a nap lasts this share of the time waited so far


def nap(waited: float) -> None:
    time.sleep(min(max(PATIENCE * waited, SHORTEST_NAP), LONGEST_NAP))


def sleep_until(condition: Callable[[], Any]) -> None:
    begun = time.monotonic()
    while not condition():
        nap(time.monotonic() - begun)


class Link:
    """A private copy of a communicator, so that a program's own messages never meet these. Making one is collective."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._mpi, self._status = MPI, MPI.Status()
        self._comm, request = comm.Idup()
        sleep_until(request.Test)
        self.rank, self.size = self._comm.rank, self._comm.size
        self._sending: list[tuple[Any, bytes]] = []

    def send(self, rank: int, message: Any) -> None:
        self.send_packed(rank, pack(message))

    def send_packed(self, rank: int, packed: bytes) -> None:
        """Returns at once; the bytes are held until they have left."""
        request = self._comm.Isend([packed, self._mpi.BYTE], rank)
        if not request.Test():
            self._sending.append((request, packed))

    def _all_sent(self) -> bool:
        while self._sending and self._sending[-1][0].Test():
            self._sending.pop()
        return not self._sending

    def poll(self) -> tuple[int, Any] | None:
        """The sender and content of a message, if one has come."""
        self._all_sent()
        # A probe that finds nothing may itself have brought a message in, which only the next one sees.
        found = self._comm.Improbe(status=self._status) or self._comm.Improbe(status=self._status)
        if not found:
            return None
        packed = bytearray(self._status.Get_count(self._mpi.BYTE))
        sleep_until(found.Irecv([packed, self._mpi.BYTE]).Test)
        return self._status.source, pickle.loads(packed)

    def close(self) -> None:
        sleep_until(self._all_sent)
        self._comm.Free()


def pack(message: Any) -> bytes:
    return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
