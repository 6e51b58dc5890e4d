"""The service's processes, started together."""

import sys
import tempfile
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from fpcb_stream.errors import ServiceError
from fpcb_stream.service.supervisor import Supervisor
from fpcb_stream.settings import Settings
from fpcb_stream.store import RedisError, Store, open_store
from fpcb_stream.store.health import ROLES
from fpcb_stream.store.server.private_server import PrivateServer


def command(*arguments: str) -> list[str]:
    """This installation's `fpcb-stream`, whatever the current folder holds."""
    return [sys.executable, "-P", "-m", "fpcb_stream", *arguments]


@dataclass(frozen=True)
class Sandbox:
    """A running service that leaves nothing behind."""

    settings: Settings
    store: Store
    supervisor: Supervisor

    def check(self) -> None:
        """Raise if waiting longer would be in vain."""
        self.supervisor.poll()
        if self.supervisor.restarts > 2 * len(ROLES):
            raise ServiceError("the service's processes keep dying; their errors are above")
        for name, failure in self.store.work.failures().items():
            if failure.parked:
                raise ServiceError(f"series {name!r} failed: {failure.reason}")


@contextmanager
def sandbox(
    settings: Settings, extra_commands: Mapping[str, Sequence[str]] | None = None
) -> Iterator[Sandbox]:
    """Run the three processes in a throw-away namespace: at `redis_url`, or on a server of their own."""
    with ExitStack() as stack:
        url = settings.redis_url or stack.enter_context(PrivateServer()).url
        namespace = f"{settings.namespace[:80]}:trial-{uuid.uuid4().hex[:12]}"
        settings = settings.replace(redis_url=url, namespace=namespace)
        store = stack.enter_context(open_store(settings))
        stack.callback(_delete_namespace, store)

        # Only what shapes the bands is passed on, so a sandbox calls no webhook and copies no secret.
        config = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fpcb-"))) / "settings.toml"
        keys = settings.model_dump(include={"shards", "limits", "defaults", "series"}, exclude_none=True)
        config.write_text(tomli_w.dumps(keys), encoding="utf-8")
        environment = {
            "FPCB_CONFIG": str(config),
            "FPCB_REDIS_URL": url,
            "FPCB_NAMESPACE": namespace,
            "FPCB_LOG_LEVEL": "debug" if settings.log_level == "debug" else "warning",
        }
        commands = {role: command(role) for role in ROLES} | dict(extra_commands or {})
        yield Sandbox(settings, store, stack.enter_context(Supervisor(commands, environment)))


def _delete_namespace(store: Store) -> None:
    with suppress(RedisError):
        store.layout.delete_namespace()
