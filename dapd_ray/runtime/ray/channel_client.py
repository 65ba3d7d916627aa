"""Carries one block's bundles to and from the channel actors."""

import os
import pickle
from collections import defaultdict
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, ObjectLostError, RayActorError

from dapd_ray.runtime.block import Block
from dapd_ray.runtime.channel import Envelope, Reply
from dapd_ray.runtime.messaging import Bundle, messages_in
from dapd_ray.runtime.ray.shared_memory import FEWEST_LANES, SharedMemoryLink

# References that a stalled owner has not yet vouched for, for each sender.
_MOST_UNFETCHED = 4
# Ticks after its posting at which such a reference is given up.
_LONGEST_FETCH = 200
# Past its limit, Ray would put the bytes in its object store anyway, once on each leg.
_LARGEST_INLINE = 0.9 * int(os.environ.get("RAY_max_direct_call_object_size", 100_000))  # noqa: SIM112


class ChannelClient:
    def __init__(self, block: Block, index: int, restarts: int, channels: dict[int, Any]) -> None:
        """`channels` gives the channel actor that leads to each peer."""
        self._block, self._index, self._restarts = block, index, restarts
        self._peers: dict[Any, list[int]] = defaultdict(list)
        for peer, channel in channels.items():
            self._peers[channel].append(peer)
        # At most one call to each channel is ever under way, with the messages that it carries.
        self._calls: dict[Any, tuple[ray.ObjectRef[Reply], int]] = {}
        self._unfetched: list[Envelope] = []
        self._newest: dict[int, tuple[int, int]] = {}
        self.expecting = False
        eligible = (
            block.assignment.local.inner >= FEWEST_LANES
            and block.routing.flawless
            and SharedMemoryLink.possible()
        )
        self._memory_links = {peer: SharedMemoryLink() for peer in channels if eligible}

    def post(self, clock: int, phase: int | None = None, *, empty: bool = False) -> None:
        """Call each idle channel with the block's bundles, or with none if `empty`."""
        sequence = (self._restarts, clock)
        for peer, memory_link in self._memory_links.items():
            if memory_link.is_open:
                memory_link.send(sequence, self._block.bundle(peer))
        near = {
            peer for peer, memory_link in self._memory_links.items() if memory_link.works_both_ways
        }
        for channel, all_peers in self._peers.items():
            peers = [peer for peer in all_peers if peer not in near]
            if peers and channel not in self._calls:
                posts = [] if empty else self._envelopes(peers, sequence, phase)
                call = channel.exchange.remote(self._index, sequence, posts)
                self._calls[channel] = call, sum(post.messages for post in posts)

    def collect(self, patience: float) -> bool:
        """Take in what the channels have handed over. Returns whether anything was new."""
        self.expecting, arrived = False, []
        for channel, (call, messages) in list(self._calls.items()):
            try:
                reply: Reply = ray.get(call, timeout=patience)
            except GetTimeoutError:
                continue
            except RayActorError:
                reply = Reply(messages, [], holding_more=False)
            del self._calls[channel]
            self._block.traffic.dropped += reply.messages_dropped
            self.expecting |= reply.holding_more
            arrived += reply.deliveries
        overdue, self._unfetched = self._unfetched, []
        recent = self._block.tick - _LONGEST_FETCH
        fetched = [self._fetch(post, 0.0) for post in overdue if post.posted_at > recent]
        fetched += [self._fetch(post, patience) for post in self._worth_fetching(arrived)]
        for peer, memory_link in self._memory_links.items():
            if (found := memory_link.receive()) and self._is_news(peer, found[0]):
                self._accept(peer, *found, self._block.tick)
                fetched.append(True)
        return any(fetched)

    def _envelopes(
        self, peers: list[int], sequence: tuple[int, int], phase: int | None
    ) -> list[Envelope]:
        posts = []
        for peer in peers:
            bundle = self._block.bundle(peer, phase)
            if messages := messages_in(bundle):
                post = Envelope(self._index, peer, sequence, messages, self._packed(bundle))
                memory_link = self._memory_links.get(peer)
                posts.append(post._replace(memory_link=memory_link and memory_link.address))
        return posts

    def _packed(self, bundle: Bundle) -> Any:
        """A reference; but a region's small border is five times cheaper as sealed bytes."""
        size = sum(batch.values.nbytes for batch in bundle if batch)
        if self._block.talks_to_itself and size < _LARGEST_INLINE:
            return pickle.dumps(bundle, protocol=4)
        return ray.put(bundle)

    def _worth_fetching(self, posts: list[Envelope]) -> list[Envelope]:
        if self._block.routing.whole_bundles:
            return list({post.sender: post for post in posts}.values())
        return posts

    def _fetch(self, post: Envelope, patience: float) -> bool:
        if post.memory_link and post.sender in self._memory_links:
            self._memory_links[post.sender].open(post.memory_link, post.sequence[0])
        if not self._is_news(post.sender, post.sequence):
            return False
        try:
            inline = isinstance(post.bundle, bytes)
            bundle = pickle.loads(post.bundle) if inline else ray.get(post.bundle, timeout=patience)
        except GetTimeoutError:
            if sum(other.sender == post.sender for other in self._unfetched) < _MOST_UNFETCHED:
                self._unfetched.append(post)
            return False
        except ObjectLostError:
            self._block.traffic.dropped += post.messages
            return False
        self._accept(post.sender, post.sequence, bundle, post.posted_at)
        return True

    def _is_news(self, sender: int, sequence: tuple[int, int]) -> bool:
        return sequence > self._newest.get(sender, (-1, 0))

    def _accept(self, sender: int, sequence: tuple[int, int], bundle: Bundle, sent_at: int) -> None:
        self._newest[sender] = sequence
        self._block.accept(sender, bundle, sent_at)
