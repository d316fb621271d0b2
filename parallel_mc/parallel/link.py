"""What a way to run ranks must offer: numbered ranks, and messages between rank 0 and the others. Imports no NumPy."""

from __future__ import annotations

import pickle
import struct
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from typing import Any

LARGE_BYTES = 2**20  # An array of this size is not copied out of its message, which would double the memory.
ALIGNMENT = 16
SIZE = struct.Struct("!Q")


def pack(message: object) -> bytes:
    """Return the message's pickle. If it has large arrays, it and they follow one another, each after its size."""
    parts: list[bytes | memoryview] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if (content := buffer.raw()).nbytes >= LARGE_BYTES:
            parts.append(content)
        return content.nbytes < LARGE_BYTES

    pickled = pickle.dumps(message, 5, buffer_callback=is_small)
    if not parts:
        return pickled
    parts.insert(0, pickled)
    pieces: list[bytes | memoryview] = []
    for part in parts:
        pieces += SIZE.pack(len(part)).ljust(ALIGNMENT), part, bytes(-len(part) % ALIGNMENT)
    return b"".join(pieces)


def unpack(packed: bytes | bytearray) -> Any:
    """Return the message. Its large arrays are views of `packed`."""
    if packed.startswith(pickle.PROTO):  # A size starts with a zero instead.
        return pickle.loads(packed)
    rest, parts = memoryview(packed), []
    while rest:
        end = ALIGNMENT + SIZE.unpack_from(rest)[0]
        parts.append(rest[ALIGNMENT:end])
        rest = rest[end + -end % ALIGNMENT :]
    return pickle.loads(parts[0], buffers=parts[1:])


class Link(ABC):
    """One rank's end. Messages from one rank arrive in order.

    Neither sending nor receiving ever blocks: a long message may need several turns of both ranks, and the other
    may be inside an integrand, or gone.

    hosts: the machine of each rank; only rank 0 knows them. waited: seconds asleep in `wait`.
    """

    def __init__(self, rank: int, size: int, hosts: list[str]) -> None:
        self.rank, self.size, self.hosts = rank, size, hosts
        self.waited = 0.0
        self._arrived: deque[tuple[int, bytes | bytearray]] = deque()  # These are whole messages, with their senders.

    @abstractmethod
    def send_packed(self, rank: int, packed: bytes) -> None: ...

    @abstractmethod
    def _move(self) -> None:
        """Move all transfers on, and add those that have come in whole to `_arrived`."""

    @abstractmethod
    def _sleep(self, work_seconds: float) -> None:
        """Return when there may be mail, and in any case within a few hundredths of a second."""

    @abstractmethod
    def close(self, orderly: bool) -> None:
        """End the link. It is not `orderly` if some rank has not taken its leave, and may yet send or receive."""

    def send(self, rank: int, message: Any) -> None:
        self.send_packed(rank, pack(message))

    def tell(self, ranks: Iterable[int], message: Any) -> None:
        packed = pack(message)
        for rank in ranks:
            self.send_packed(rank, packed)

    def has_mail(self) -> bool:
        if not self._arrived:
            self._move()
        return bool(self._arrived)

    def poll(self) -> tuple[int, Any] | None:
        """Return the sender and the content of a message, if one has come."""
        if not self.has_mail():
            return None
        rank, packed = self._arrived.popleft()
        return rank, unpack(packed)

    def wait(self, work_seconds: float = 0.0) -> None:
        """Sleep a little, when a look has just found no mail. `work_seconds` is the time of the last piece."""
        begun = time.monotonic()
        self._sleep(work_seconds)
        self.waited += time.monotonic() - begun


class Alone(Link):
    """The link of the only rank."""

    def __init__(self, host: str) -> None:
        super().__init__(0, 1, [host])

    def send_packed(self, rank: int, packed: bytes) -> None:
        raise ValueError(f"there is no rank {rank}")

    def _move(self) -> None:
        """Nothing travels."""

    def _sleep(self, work_seconds: float) -> None:
        """There is nobody to wait for."""

    def close(self, orderly: bool) -> None:
        """Nothing is open."""
