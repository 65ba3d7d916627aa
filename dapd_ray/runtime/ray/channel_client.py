"""Carries one block's bundles to and from the channel actors.

Each block has an inbox: a channel on its own node. Others post there without waiting for the
answer, so a connection that stalls holds up nothing but the bundles on it.
"""

import pickle
import time
from collections import defaultdict
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, NamedTuple

import ray
from ray.exceptions import GetTimeoutError, ObjectLostError

from dapd_ray.runtime.block import Block
from dapd_ray.runtime.channel import Envelope, Reply
from dapd_ray.runtime.faults.traffic import Pairs, PairTraffic
from dapd_ray.runtime.messaging import Bundle, messages_in
from dapd_ray.runtime.ray.actors import ACTOR_LOST
from dapd_ray.runtime.ray.cadence import Cadence
from dapd_ray.runtime.ray.shared_memory import FEWEST_LANES, SharedMemoryLink
from dapd_ray.runtime.ray.timing import Timing

# References that are still on their way, for each sender, and the seconds until one is given up.
_MOST_UNFETCHED = 4
_LONGEST_FETCH = 60.0


class _Call(NamedTuple):
    reply: Any
    # For each receiver.
    messages: dict[int, int]
    begun: float


class ChannelClient:
    def __init__(
        self, block: Block, restarts: int, inboxes: dict[int, Any], cadence: Cadence
    ) -> None:
        """`inboxes` has the channel actor of this block, and that of each of its peers."""
        self._block = block
        self._index = index = block.assignment.index
        self._restarts = restarts
        self._inbox = inboxes.get(index)
        self._cadence = cadence
        self._peers: dict[Any, list[int]] = defaultdict(list)
        for peer in block.peers:
            self._peers[inboxes[peer]].append(peer)
        if block.peers:
            self._peers.setdefault(self._inbox, [])
        # At most one call to each channel is ever under way.
        self._calls: dict[Any, _Call] = {}
        self._unfetched: list[tuple[Envelope, Future[dict[int, bytes]], float]] = []
        self._newest: dict[int, tuple[int, int]] = {}
        self.timing = Timing(block.peers, block.traffic)
        self.expecting = False
        self._sent = {peer: PairTraffic() for peer in block.peers}
        self._heard = {peer: PairTraffic() for peer in block.peers}
        self._sent_at = dict.fromkeys(block.peers, block.tick)
        eligible = (
            block.assignment.local.inner >= FEWEST_LANES
            and block.routing.flawless
            and not block.algorithm.settings.asks_for_channel
            and SharedMemoryLink.possible()
        )
        self._memory_links = {peer: SharedMemoryLink() for peer in block.peers if eligible}

    @property
    def is_all_in_memory(self) -> bool:
        links = self._memory_links.values()
        return bool(links) and all(link.works_both_ways for link in links)

    def pairs(self) -> Pairs:
        sent = {(self._index, peer): replace(each) for peer, each in self._sent.items()}
        return sent | {(peer, self._index): replace(each) for peer, each in self._heard.items()}

    def post(self, clock: int, phase: int | None = None, *, empty: bool = False) -> None:
        """Call each idle channel with the block's bundles, or with none if `empty`."""
        sequence = (self._restarts, clock)
        for peer, memory_link in self._memory_links.items():
            if memory_link.is_open:
                memory_link.send(sequence, self._bundle(peer))
        near = {peer for peer, link in self._memory_links.items() if link.works_both_ways}
        for channel, peers in self._peers.items() if len(near) < len(self._block.peers) else ():
            if channel in self._calls:
                continue
            far = [peer for peer in peers if peer not in near and not empty]
            posts = self._envelopes(far, sequence, phase)
            if posts or channel == self._inbox:
                reply = channel.call.remote("exchange", self._index, sequence, posts)
                messages = {post.receiver: post.messages for post in posts}
                self._calls[channel] = _Call(reply, messages, time.monotonic())

    def collect(self, patience: float, *, from_all: bool = False) -> bool:
        """Take in what has come. Returns whether anything was new.

        Only the inbox is waited for, unless `from_all`, and only until its call is that old.
        """
        self.expecting = False
        arrived = []
        deadline = time.monotonic() + patience
        for channel, call in list(self._calls.items()):
            waits = from_all or channel == self._inbox
            try:
                timeout = waits * max(call.begun + patience - time.monotonic(), 0.0)
                reply: Reply = ray.get(call.reply, timeout=timeout)
            except GetTimeoutError:
                continue
            except ACTOR_LOST:
                reply = Reply(call.messages, [], holding_more=False)
            del self._calls[channel]
            for peer, messages in reply.dropped.items():
                self._block.traffic.dropped += messages
                self._sent[peer].lost += messages
            self.expecting |= reply.holding_more
            arrived += reply.deliveries
        fetched = self._fetch_overdue()
        fetched += [self._fetch(post, deadline) for post in self._worth_fetching(arrived)]
        for peer, memory_link in self._memory_links.items():
            if (found := memory_link.receive()) and self._is_news(peer, found[0]):
                self._newest[peer] = found[0]
                self._block.accept(peer, found[1], self._block.tick)
                self._sent_at[peer] = self._block.tick
                self.timing.heard_through_memory(peer)
                fetched.append(True)
        self.timing.tick(self._block.tick)
        self._count_ages()
        return any(fetched)

    def _count_ages(self) -> None:
        # At a barrier, every value is fresh when it is read.
        for peer, heard in () if self._block.routing.barrier else self._heard.items():
            age = self._block.tick - self._sent_at[peer]
            heard.reads += 1
            heard.total_age += age
            heard.max_age = max(heard.max_age, age)

    def _bundle(self, peer: int, phase: int | None = None) -> Bundle:
        traffic = self._block.traffic
        dropped_before = traffic.dropped
        bundle = self._block.bundle(peer, phase)
        sent = self._sent[peer]
        sent.bundles += messages_in(bundle) > 0
        sent.messages += messages_in(bundle)
        sent.bytes += sum(batch.values.nbytes for batch in bundle if batch)
        # Where each message has a fate of its own, the block has just drawn it.
        sent.lost += traffic.dropped - dropped_before
        return bundle

    def _envelopes(
        self, peers: list[int], sequence: tuple[int, int], phase: int | None
    ) -> list[Envelope]:
        """One for each of these peers that there is something to tell."""
        bundles = {peer: self._bundle(peer, phase) for peer in peers}
        counts = {peer: count for peer in peers if (count := messages_in(bundles[peer]))}
        parcel = {peer: pickle.dumps(bundles[peer], protocol=5) for peer in counts}
        reference = None
        if parcel and self._cadence.by_reference:
            # Most of a reference's cost is for each object, so these peers share one.
            reference = ray.put(parcel)
            self._block.traffic.references += len(parcel)
        posts = []
        for peer, messages in counts.items():
            link = self._memory_links.get(peer)
            post = Envelope(
                sender=self._index,
                receiver=peer,
                sequence=sequence,
                messages=messages,
                bundle=reference or parcel[peer],
                memory_link=link and link.address,
                stamp=self.timing.stamp(peer),
            )
            posts.append(post)
        return posts

    def _worth_fetching(self, posts: list[Envelope]) -> list[Envelope]:
        if self._block.routing.whole_bundles:
            return list({post.sender: post for post in posts}.values())
        return posts

    def _fetch(self, post: Envelope, deadline: float) -> bool:
        if post.memory_link and post.sender in self._memory_links:
            self._memory_links[post.sender].open(post.memory_link, post.sequence[0])
        if not self._is_news(post.sender, post.sequence):
            return False
        if isinstance(post.bundle, bytes):
            return self._accept(post, post.bundle)
        # A sender whose last reference is overdue is not waited for again.
        overdue = sum(other.sender == post.sender for other, *_ in self._unfetched)
        try:
            patience = 0.0 if overdue else max(deadline - time.monotonic(), 0.0)
            return self._accept(post, ray.get(post.bundle, timeout=patience)[self._index])
        except GetTimeoutError:
            if overdue < _MOST_UNFETCHED:
                self._unfetched.append((post, post.bundle.future(), time.monotonic()))
        except ObjectLostError:
            self._lose(post)
        return False

    def _fetch_overdue(self) -> list[bool]:
        overdue = self._unfetched
        self._unfetched = []
        fetched = []
        for post, future, begun in overdue:
            if not future.done():
                if time.monotonic() - begun < _LONGEST_FETCH:
                    self._unfetched.append((post, future, begun))
            elif future.exception():
                self._lose(post)
            elif self._is_news(post.sender, post.sequence):
                fetched.append(self._accept(post, future.result()[self._index]))
        return fetched

    def _lose(self, post: Envelope) -> None:
        self._block.traffic.dropped += post.messages
        self._heard[post.sender].lost += post.messages

    def _is_news(self, sender: int, sequence: tuple[int, int]) -> bool:
        return sequence > self._newest.get(sender, (-1, 0))

    def _accept(self, post: Envelope, sealed: bytes) -> bool:
        self._newest[post.sender] = post.sequence
        by_real_time = self.timing.heard(post)
        # At a barrier, real time passes between ticks and not in them.
        sent_at = post.posted_at if self._block.routing.barrier else by_real_time
        self._sent_at[post.sender] = sent_at
        self._block.accept(post.sender, pickle.loads(sealed), sent_at)
        return True
