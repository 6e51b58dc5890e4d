"""A relay between one process and Redis, so that a fault can strike at a chosen step of its work."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from fpcb_stream.store.transport.commands import call

# Each write that a process makes on the way from a reading to a message, in order.
STEPS = {
    "ingester": ("XREADGROUP", "store_readings", "ZADD", "reject", "XACK"),
    "scheduler": ("claim_due", "commit", "prune", "release_due"),
    "worker": ("XREADGROUP", "commit", "publish", "clear_outbox", "finish_job"),
}


@dataclass
class Trap:
    """Springs once, on the first process of this role, or of "any", to take this step."""

    role: str
    step: str
    applied: bool  # whether Redis has done the step by then
    strike: Callable[[object], bool] = field(repr=False)  # takes the process; True cuts its connection
    sprung: threading.Lock = field(default_factory=threading.Lock)

    def awaits(self, request):
        word = self.step.encode() if self.step.isupper() else call(self.step, []).words[1]
        return b"\r\n%b\r\n" % word in request

    def springs(self, reply=b""):
        """A reply that tells of nothing done is let through."""
        idle = self.applied and (reply.startswith((b"-", b"*-1")) or not reply.replace(b"*0\r\n", b""))
        return not idle and self.sprung.acquire(blocking=False)


class Relay:
    def __init__(self, port, member, traps):
        self._port, self._member, self._traps = port, member, traps
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"
        _in_background(self._accept)

    def close(self):
        _hang_up(self._listener)

    def _accept(self):
        with suppress(OSError):
            while True:
                _in_background(self._carry_requests, self._listener.accept()[0])

    def _carry_requests(self, client):
        server, waiting = socket.socket(), []
        with suppress(OSError):
            server.connect(("127.0.0.1", self._port))
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _in_background(self._carry_replies, client, server, waiting)
            while request := client.recv(1 << 20):
                for trap in list(self._traps):
                    if trap.role in ("any", self._member.role) and trap.awaits(request):
                        if trap.applied:
                            waiting.append(trap)
                        elif trap.springs() and trap.strike(self._member):
                            raise ConnectionAbortedError
                server.sendall(request)
        _hang_up(client, server)

    def _carry_replies(self, client, server, waiting):
        with suppress(OSError):
            while reply := server.recv(1 << 20):
                while waiting:
                    trap = waiting.pop()
                    if trap.springs(reply) and trap.strike(self._member):
                        raise ConnectionAbortedError
                client.sendall(reply)
        _hang_up(client, server)


def _in_background(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()


def _hang_up(*ends):
    for end in ends:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
        end.close()
