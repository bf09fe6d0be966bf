"""What both ends of the link do with their sockets."""

import contextlib
import socket
from collections.abc import Iterator

import zmq

from sdr_retro.link.keys import Keys
from sdr_retro.link.messages import MAX_MESSAGE_BYTES

Context = zmq.Context[zmq.Socket[bytes]]
Socket = zmq.Socket[bytes]

# A busy peer must not keep a thread from its other work.
MESSAGES_PER_TURN = 200


def secure_socket(context: Context, kind: int, keys: Keys) -> Socket:
    link = context.socket(kind)
    link.curve_secretkey = keys.secret.encode()
    link.curve_publickey = keys.public.encode()
    link.maxmsgsize = MAX_MESSAGE_BYTES
    link.linger = 300
    # After a long partition TCP's back-off would take minutes; a new connection does not.
    # ZeroMQ's own heartbeats would do, but they can abort the process (libzmq issue 3937).
    link.tcp_maxrt = 15_000
    return link


def waiting_messages(link: Socket) -> Iterator[list[zmq.Frame]]:
    with contextlib.suppress(zmq.Again):
        for _ in range(MESSAGES_PER_TURN):
            yield link.recv_multipart(zmq.NOBLOCK, copy=False)


class Doorbell:
    """Lets any thread wake the one that polls."""

    def __init__(self) -> None:
        self._button, self._bell = socket.socketpair()
        self._button.setblocking(False)
        self._bell.setblocking(False)

    def fileno(self) -> int:
        return self._bell.fileno()

    def ring(self) -> None:
        with contextlib.suppress(OSError):  # ringing already, or closed
            self._button.send(b"!")

    def clear(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._bell.recv(4096)

    def close(self) -> None:
        self._button.close()
        self._bell.close()
