"""Up to 0.3, a trial's key counted the first release's options even at their defaults."""

from collections.abc import Iterable

from dapd_ray.support.storage.keys import TrialInputs, Values, key_of, stated

_FIRST_NETWORK_KEYS = (
    *("cost_factor", "column", "ignore", "positive", "unlimited", "decimal", "encoding"),
    *("shared_names", "path", "preset", "retailers", "quadratic", "tiers", "commodities", "seed"),
)
_FIRST_SETTINGS = (
    *("algorithm", "formulation", "engine", "layout", "actors", "cluster_wait", "seed", "tol"),
    *("max_ticks", "time_limit", "check_every", "finish", "allow_shortage", "max_delay"),
    *("delay_model", "delay_growth", "loss", "burst_loss", "burst_length", "duplicate", "reorder"),
    *("sleep", "stragglers", "straggler_slowdown", "link_window", "link_uptime", "partition"),
    *("buffer", "fault_scope", "resend_after", "trace", "tick_ms", "event_triggered", "heartbeat"),
    *("cost_noise", "demand_noise", "cost_drift", "demand_drift", "capacity_drift"),
    *("drift_period", "alpha", "beta", "step_decay", "step_weights", "start", "iterate"),
)


def stored_key(inputs: TrialInputs, stored: Iterable[str]) -> str:
    """The trial's key of then, if that is among the keys in a folder. Otherwise today's."""
    network = _counted(inputs.network, inputs.network_defaults, _FIRST_NETWORK_KEYS)
    counted = [
        network | dict.fromkeys(network.keys() & {"mapping"}),
        _counted(inputs.settings, inputs.settings_defaults, _FIRST_SETTINGS),
        inputs.events,
        [inputs.name, inputs.measure, "0.1.0"],
    ]
    key = key_of(counted if inputs.changes is None else [*counted, inputs.changes])
    return key if key in stored else inputs.key


def _counted(values: Values, defaults: Values, always: Iterable[str]) -> Values:
    later = {name: value for name, value in stated(values, defaults).items() if value}
    return later | {name: values[name] for name in always}
