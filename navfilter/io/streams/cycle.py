"""Learns which messages a receiver sends in an epoch, so that the epoch can end with the last of them."""

from collections.abc import Collection, Hashable

LEARNING = 5  # epochs, enough to meet a message that comes in every fifth
_LONGEST_PERIOD = 10  # epochs for which a message that came once is expected again


class Cycle:
    """Each message has its own period. One that fails to come twice running is no longer awaited."""

    def __init__(self) -> None:
        self.epochs = 0
        self._seen: dict[Hashable, tuple[int, int, int]] = {}  # the latest epoch of each, and the two gaps before it

    def learn(self, messages: Collection[Hashable]) -> None:
        """Take the messages of the next epoch, once it is surely over."""
        now, seen = self.epochs, self._seen
        for message in messages:
            latest, gap, _ = seen.get(message) or (now, 0, 0)
            seen[message] = (now, now - latest, gap)
        self.epochs += 1
        if len(seen) > 64:  # damage can make up any number of names
            self._seen = {message: seen[message] for message in sorted(seen, key=seen.__getitem__)[-32:]}

    def is_complete(self, messages: Collection[Hashable]) -> bool:
        """Whether these are all that the epoch after the last one learned will have."""
        return self.epochs >= LEARNING and all(
            message in messages or not self.is_due(message) for message in self._seen
        )

    def is_due(self, message: Hashable) -> bool:
        if message not in self._seen:
            return False
        latest, gap, earlier_gap = self._seen[message]
        age = self.epochs - latest
        if not gap:
            return age <= _LONGEST_PERIOD
        period = min(gap, earlier_gap or gap)  # a lost message lengthens one gap only
        return age % period == 0 and age <= 2 * period
