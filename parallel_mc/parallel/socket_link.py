"""A link over connected sockets, for processes on one machine."""

from __future__ import annotations

import contextlib
import selectors
import socket
import struct
from collections import deque
from dataclasses import dataclass, field

from .link import Link

LENGTH = struct.Struct("!Q")  # Each message follows its length.
# We ask the system for a buffer of this size. What fits in it leaves without waiting for the receiver.
BUFFER_BYTES = 2**22
READ_BYTES = 2**18
LONGEST_SLEEP = 0.025  # A waiting rank looks at the clock and at signals at least this often, in seconds.


@dataclass
class Peer:
    rank: int
    socket: socket.socket
    incoming: bytearray = field(default_factory=bytearray)
    outgoing: deque[memoryview] = field(default_factory=deque)


class SocketLink(Link):
    """`sockets` lead to the ranks that this one speaks with. A subclass may act when one is `_lost`."""

    def __init__(self, rank: int, size: int, sockets: dict[int, socket.socket]) -> None:
        super().__init__(rank, size, [socket.gethostname()] * size)
        self._peers = {rank: Peer(rank, end) for rank, end in sockets.items()}
        self._selector = selectors.DefaultSelector()
        for peer in self._peers.values():
            peer.socket.setblocking(False)
            with contextlib.suppress(OSError):
                peer.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, BUFFER_BYTES)
            self._selector.register(peer.socket, selectors.EVENT_READ, peer)

    def _lost(self, rank: int) -> None:
        """Called when that rank has closed its end, and all that it sent has arrived."""

    def send_packed(self, rank: int, packed: bytes) -> None:
        if peer := self._peers.get(rank):
            peer.outgoing += memoryview(LENGTH.pack(len(packed))), memoryview(packed)
            self._write(peer)

    def _write(self, peer: Peer) -> None:
        outgoing = peer.outgoing
        try:
            while outgoing:
                part = outgoing[0]
                if rest := part[peer.socket.send(part) :]:
                    outgoing[0] = rest
                else:
                    outgoing.popleft()
        except BlockingIOError:
            pass
        except ConnectionError:  # The next read finds the closed socket too.
            outgoing.clear()
        self._selector.modify(peer.socket, selectors.EVENT_READ | selectors.EVENT_WRITE * bool(outgoing), peer)

    def _read(self, peer: Peer) -> None:
        incoming, closed = peer.incoming, True
        try:
            while part := peer.socket.recv(READ_BYTES):
                incoming += part
        except OSError as error:
            closed = not isinstance(error, BlockingIOError)
        while len(incoming) >= LENGTH.size and len(incoming) >= (end := LENGTH.size + LENGTH.unpack_from(incoming)[0]):
            self._arrived.append((peer.rank, incoming[LENGTH.size : end]))
            del incoming[:end]
        if closed:
            self._selector.unregister(self._peers.pop(peer.rank).socket)
            peer.socket.close()
            self._lost(peer.rank)

    def _move(self) -> None:
        for key, events in self._selector.select(0):
            if events & selectors.EVENT_WRITE:
                self._write(key.data)
            if events & selectors.EVENT_READ:
                self._read(key.data)

    def _sleep(self, work_seconds: float) -> None:
        self._selector.select(LONGEST_SLEEP)

    def close(self, orderly: bool) -> None:
        while orderly and any(peer.outgoing for peer in self._peers.values()):
            self._sleep(0.0)
            self._move()
        self._selector.close()
        for peer in self._peers.values():
            peer.socket.close()
