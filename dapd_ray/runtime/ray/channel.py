"""The channel as an actor. It has its own file so that it need not import the agents' code."""

import uuid

from dapd_ray._startup import skip_optional_imports
from dapd_ray.runtime.channel import Channel
from dapd_ray.settings import Settings


class ChannelActor(Channel):
    def __init__(self, settings: Settings, blocks: int, barrier: bool) -> None:
        skip_optional_imports()
        super().__init__(settings, blocks, barrier)
        self._life = uuid.uuid4().hex

    def life(self) -> str:
        """Changes when the actor restarts."""
        return self._life
