"""A link on loopback that can be slow, be cut, and count what passes."""

import contextlib
import math
import socket
import threading
import time
from typing import Self

SEGMENT_BYTES = 1400
PACKET_OVERHEAD = 2 * 52  # bytes of IP and TCP headers, for a segment and its acknowledgement


class Relay:
    """Passes each connection on to a port of this machine, in threads of its own."""

    def __init__(self, target_port: int, bits_per_s: float = math.inf) -> None:
        self.bits_per_s = bits_per_s  # each way
        self.bytes = 0  # both ways, with the packets' headers
        self._target_port, self._is_cut = target_port, False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._open: set[socket.socket] = set()

    def __enter__(self) -> Self:
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._close(self._listener)
        self.cut()

    def cut(self) -> None:
        self._is_cut = True
        self._close(*self._open.copy())

    def restore(self) -> None:
        self._is_cut = False

    def _accept(self) -> None:
        while self._listener.fileno() != -1:
            with contextlib.suppress(OSError):
                near, _ = self._listener.accept()
                if self._is_cut:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self._target_port))
                self._open |= {near, far}
                for ends in (near, far), (far, near):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(SEGMENT_BYTES):
                self.bytes += len(data) + PACKET_OVERHEAD
                time.sleep(8 * (len(data) + PACKET_OVERHEAD / 2) / self.bits_per_s)
                sink.sendall(data)
        self._close(source, sink)

    def _close(self, *sockets: socket.socket) -> None:
        for one in sockets:
            self._open.discard(one)
            with contextlib.suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()
