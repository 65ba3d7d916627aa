"""The key that names a trial's folder."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

Values = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class TrialInputs:
    """All that decides a trial. Files and the user's code stand here by their digests."""

    name: str
    network: Values
    network_defaults: Values
    settings: Values
    settings_defaults: Values
    events: list[Values]
    measure: Any
    # Those of its scenario, if it has one.
    changes: list[Values] | None

    @property
    def key(self) -> str:
        """Defaults do not count, so a new setting changes no key."""
        # What a mapping says is in the network's fingerprint.
        network = stated(self.network | {"mapping": None}, self.network_defaults)
        settings = stated(self.settings, self.settings_defaults)
        return key_of([self.name, network, settings, self.events, self.measure, self.changes])


def stated(values: Values, defaults: Values) -> Values:
    return {name: value for name, value in values.items() if value != defaults[name]}


def key_of(inputs: list[Any]) -> str:
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:16]
