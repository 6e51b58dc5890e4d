"""Heartbeats, counters and the state of the server."""

from collections.abc import Mapping
from contextlib import suppress

from pydantic import BaseModel
from redis.exceptions import OutOfMemoryError, ResponseError

from fpcb_stream.engine.timing import LONGEST_OUTAGE_GRACE, Outage
from fpcb_stream.store.format.layout import Layout

ROLES = ("ingester", "scheduler", "worker")
ALIVE_MILLISECONDS = 10_000
# The counter `time_to_band:<i>` holds the bands that took up to the i-th of these, and more than the last.
TIME_TO_BAND_SECONDS = (0.1, 0.5, 2.0, 10.0, 60.0, 300.0, 1800.0)
_GATEWAY_GAP_MILLISECONDS = 30_000
# Signs of life from which outages are judged reach Redis' disk this often. After a restart of Redis, an
# outage may so seem longer than it was, which only makes a day wait longer for its readings.
_LOGGED_EVERY = 300_000
_REMEMBERED_MILLISECONDS = 600_000
_AHEAD_MILLISECONDS = 60_000  # a heartbeat from further ahead was written before the clock was put back


class Heartbeat(BaseModel):
    """A process' latest sign of life."""

    id: str
    role: str
    host: str
    pid: int
    started_at: int
    beat_at: int
    fingerprint: str  # of its series settings
    zone_data: str = ""  # the version of its time zone rules
    stalled_seconds: int = 0  # if its work has been stuck for too long, how long
    clock_step: int = 0  # in milliseconds, if its clock has made a step that is not believed yet

    def alive(self, now: int) -> bool:
        """Whether the process is there."""
        return -_AHEAD_MILLISECONDS < now - self.beat_at < ALIVE_MILLISECONDS

    def working(self, now: int) -> bool:
        """Whether it is there, and its work is going round."""
        return self.alive(now) and not self.stalled_seconds


class ServerInfo(BaseModel):
    """What one Redis server says of itself."""

    version: str
    used_memory: int
    max_memory: int  # 0: no limit
    eviction_policy: str
    append_only: bool


class HealthStore:
    """Keeps the heartbeats and the counters, and asks the servers how they are."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._client, self._keys = layout, layout.client, layout.keys
        self._gateways = f"{layout.keys.namespace}:gateways"

    def beat(self, heartbeat: Heartbeat) -> None:
        self._note_alive(self._keys.processes, heartbeat.id, heartbeat.model_dump_json(), logged=False)

    def leave(self, process_id: str) -> None:
        self._client.hdel(self._keys.processes, process_id)

    def processes(self) -> list[Heartbeat]:
        """Those that are running, and those that died lately."""
        heartbeats = map(Heartbeat.model_validate_json, self._client.hvals(self._keys.processes))
        return sorted(heartbeats, key=lambda heartbeat: (heartbeat.role, heartbeat.started_at))

    def forget_dead(self, now: int) -> None:
        for heartbeat in self.processes():
            if abs(now - heartbeat.beat_at) > _REMEMBERED_MILLISECONDS:
                self.leave(heartbeat.id)

    def note_uptime(self, now: int) -> Outage | None:
        """Note that a scheduler is at work. Return the latest time in which none was, if there is one."""
        key = f"{self._keys.namespace}:uptime"
        try:
            outage = self._layout.connection.run(
                "note_uptime", [key], now, ALIVE_MILLISECONDS, LONGEST_OUTAGE_GRACE, _LOGGED_EVERY
            )
        except OutOfMemoryError:  # readings are being refused, and the schedulers may yet free some room
            return Outage(0, now)
        return Outage(*map(int, outage)) if outage else None

    def note_gateway(self, name: str, now: int) -> None:
        """Note that a process through which readings come, such as the web server, can take them.

        Call it every few seconds.
        """
        stored = self._client.hget(self._gateways, name)
        last, *outage = map(int, (stored or b"%d 0 0" % now).split())
        began, ended = (last, now) if now - last > _GATEWAY_GAP_MILLISECONDS else outage
        logged = not stored or ended == now or now // _LOGGED_EVERY != last // _LOGGED_EVERY
        self._note_alive(self._gateways, name, f"{now} {began} {ended}", logged)

    def gateway_outages(self, now: int) -> list[Outage]:
        """The outages of those processes whose grace has not run out. One that goes on ends `now`."""
        outages = []
        for text in self._client.hvals(self._gateways):
            last, began, ended = map(int, text.split())
            outages.append(
                Outage(last, now) if now - last > _GATEWAY_GAP_MILLISECONDS else Outage(began, ended)
            )
        return [outage for outage in outages if outage.ended <= now < outage.grace_ends]

    def count(self, increments: Mapping[str, int]) -> None:
        self._layout.connection.execute(self._layout.count_commands(increments))

    def counters(self) -> dict[str, int]:
        return {
            name.decode(): int(count) for name, count in self._client.hgetall(self._keys.counters).items()
        }

    def servers(self) -> list[ServerInfo]:
        """Each server that holds data; none if this user may not ask."""
        servers = []
        for node in self._layout.connection.primaries():
            with suppress(ResponseError):
                info = node.info()
                servers.append(
                    ServerInfo(
                        version=str(info.get("valkey_version") or info.get("redis_version", "")),
                        used_memory=info.get("used_memory", 0),
                        max_memory=info.get("maxmemory", 0),
                        eviction_policy=info.get("maxmemory_policy", "noeviction"),
                        append_only=bool(info.get("aof_enabled")),
                    )
                )
        return servers

    def _note_alive(self, key: str, field: str, text: str, logged: bool) -> None:
        self._layout.connection.run("note", [key], field, text, *([] if logged else ["unlogged"]))
