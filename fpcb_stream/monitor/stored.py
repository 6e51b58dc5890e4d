"""The monitor's state, as the store holds it. What cannot be read counts as absent."""

from collections.abc import Iterator
from contextlib import suppress

from pydantic import ValidationError

from fpcb_stream.engine.alerts.tracker import AlertState
from fpcb_stream.monitor.fleet import FleetState
from fpcb_stream.store import Store


def watch_states(store: Store) -> Iterator[tuple[str, AlertState]]:
    return ((name, watch_state(text)) for name, text in store.state.watches())


def watch_state(text: bytes) -> AlertState:
    with suppress(ValidationError):
        return AlertState.model_validate_json(text)
    return AlertState()


def fleet_state(text: bytes) -> FleetState:
    with suppress(ValidationError):
        return FleetState.model_validate_json(text)
    return FleetState()
