"""When each series is next due for a scheduler, and the jobs that await a worker."""

import json
import random
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, get_args

from fpcb_stream.engine.progress import Priority
from fpcb_stream.store.format.keys import by_shard
from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.queue import groups
from fpcb_stream.store.queue.groups import GroupReader, tidy
from fpcb_stream.store.transport.commands import Command, call

GROUP = "workers"
PRIORITIES: tuple[Priority, ...] = get_args(Priority)


class Claim(NamedTuple):
    """A due series that one scheduler has leased."""

    name: str
    shard: int
    due_at: int
    lease_until: int  # it also tells this claim from a later one


class Release(NamedTuple):
    """The end of a claim, with what is to happen to its series next."""

    claim: Claim
    next_due: int | None  # None: when a reading arrives
    work: Priority | None = None  # the queue to put it on, if it needs a worker
    due_after_job: int | None = None  # as in `Transition`


class Finished(NamedTuple):
    """A job that a worker is done with."""

    priority: Priority
    shard: int
    job_id: bytes
    name: str
    next_due: int
    due_if_unwoken: int | None = None  # in its place, if nothing has woken the series since it was queued


class Failure(NamedTuple):
    """Why a series' work is failing."""

    reason: str
    attempts: int
    retry_at: int
    parked: bool


class WorkStore:
    """The schedulers' timetable, the workers' queues, and the series whose work is failing."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._client, self._keys = layout, layout.client, layout.keys

    def wake(self, names: Iterable[str], now: int) -> None:
        """Make these series due, and tell a scheduler."""
        commands = []
        for shard, own in by_shard(names, self._layout.shards).items():
            pairs = [b"%d" % now] * (2 * len(own))
            pairs[1::2] = map(str.encode, own)
            commands.append(Command([b"ZADD", self._keys.work(shard, "due").encode(), b"LT", *pairs]))
        self._layout.connection.execute(
            [*commands, call("nudge", [self._keys.wake])], replicated=bool(commands)
        )

    def wait_for_wake(self, seconds: float) -> bool:
        return self._client.blpop([self._keys.wake], seconds) is not None

    def claim(self, now: int, count: int) -> list[Claim]:
        """Up to `count` due series a shard. Unless released, they are due again when the lease ends."""
        lease_until = now + int(groups.LEASE_SECONDS * 1000) + random.randrange(1000)
        calls = [
            call("claim_due", [self._keys.work(shard, "due")], [now, lease_until, count])
            for shard in range(self._layout.shards)
        ]
        return [
            Claim(name.decode(), shard, int(float(due_at)), lease_until)
            for shard, reply in enumerate(self._layout.connection.execute(calls))
            for name, due_at in zip(reply[::2], reply[1::2], strict=True)
        ]

    def release(self, releases: Sequence[Release]) -> None:
        """End these claims, and queue their series' jobs."""
        by_queue: defaultdict[tuple[int, Priority], list[str | int | None]] = defaultdict(list)
        for claim, due, work, due_after_job in releases:
            if due is not None and claim.shard != self._layout.shard_of(claim.name):  # shards were added
                self.wake([claim.name], claim.due_at)
                due = work = None
            since = claim.due_at if work else None
            by_queue[claim.shard, work or "jobs"] += (
                claim.name,
                claim.lease_until,
                due,
                since,
                due_after_job,
            )
        self._layout.connection.execute(self._calls_on_queues("release_due", by_queue))

    def reader(self, consumer: str, priority: Priority = "jobs") -> GroupReader:
        """Reads one of the queues."""
        return GroupReader(
            self._layout, lambda shard: self._keys.work(shard, priority), GROUP, consumer, suspicious=True
        )

    def finish(
        self, jobs: Sequence[Finished], mended: Sequence[str] = (), counts: Mapping[str, int] | None = None
    ) -> None:
        """Acknowledge jobs and make their series due. A scheduler sees them at its next tick, or `wake`.

        The same round trip clears the failures of the `mended` series, and adds to the service's counters.
        """
        first = [Command(("HDEL", self._keys.failures, *mended))] if mended else []
        first += self._layout.count_commands(counts or {})
        by_queue: dict[tuple[int, Priority], list[str | int | bytes | None]] = {}
        for job in jobs:
            by_queue.setdefault((job.shard, job.priority), [GROUP]).extend(job[2:])
        self._layout.connection.execute([*first, *self._calls_on_queues("finish_job", by_queue)])

    def depths(self, now: int) -> tuple[int, int]:
        """How many series are due, and how many jobs are outstanding, idle-time rebuilds aside."""
        shards = range(self._layout.shards)
        counts = [Command(("ZCOUNT", self._keys.work(shard, "due"), "-inf", now)) for shard in shards]
        return sum(self._layout.connection.execute(counts)), self.queued("jobs", "catch_up")

    def queued(self, *priorities: Priority) -> int:
        """How many jobs are outstanding on these queues."""
        keys = [self._keys.work(shard, queue) for shard in range(self._layout.shards) for queue in priorities]
        return sum(self._layout.connection.execute([Command(("XLEN", key)) for key in keys]))

    def tidy(self) -> None:
        """Drop what the workers' groups have no more use for."""
        for shard in range(self._layout.shards):
            for priority in PRIORITIES:
                tidy(self._layout, self._keys.work(shard, priority), GROUP)

    def failures(self, names: Sequence[str] | None = None) -> dict[str, Failure]:
        if names is None:
            stored = {name.decode(): text for name, text in self._client.hgetall(self._keys.failures).items()}
        else:
            stored = dict(zip(names, self._client.hmget(self._keys.failures, names), strict=True))
        return {name: Failure(**json.loads(text)) for name, text in stored.items() if text}

    def note_failure(self, name: str, failure: Failure) -> None:
        self._layout.connection.run("note", [self._keys.failures], name, json.dumps(failure._asdict()))

    def clear_failure(self, *names: str) -> None:
        if names:
            self._client.hdel(self._keys.failures, *names)

    def _calls_on_queues(
        self, script: str, by_queue: Mapping[tuple[int, Priority], Sequence[str | int | bytes | None]]
    ) -> list[Command]:
        """One call of a script for each shard and priority. An argument that is None is sent as empty."""
        calls = []
        for (shard, priority), arguments in by_queue.items():
            queued = "queued" if priority == "jobs" else f"queued:{priority}"
            keys = [self._keys.work(shard, part) for part in ("due", priority, queued)]
            calls.append(call(script, keys, ("" if word is None else word for word in arguments)))
        return calls
