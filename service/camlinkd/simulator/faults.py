"""Chooses the fault that an exchange suffers, and does the damage."""

import random
from enum import StrEnum
from itertools import pairwise

from camlinkd.simulator.bench import Bench


class Fault(StrEnum):
    """Each is named for its counter in `Faults`. When several counters are set, they fire in this order."""

    LOST_REQUEST = "lost_requests"
    CORRUPT_REQUEST = "corrupt_requests"
    BUSY = "busy_replies"
    PENDING = "pending_acks"
    LATE = "late_replies"
    OVERTAKEN = "overtaken_replies"
    LOST_REPLY = "lost_replies"
    DOUBLED_REPLY = "doubled_replies"
    SPLIT = "split_replies"
    CORRUPT_REPLY = "corrupt_replies"
    LOST_BYTE = "lost_bytes"
    DOUBLED_BYTE = "doubled_bytes"


# Without a checksum a corrupt request is simply another request, which no driver can answer for.
_RANDOM_WEIGHTS = dict.fromkeys(Fault, 10) | {Fault.CORRUPT_REQUEST: 0, Fault.LATE: 1, Fault.OVERTAKEN: 1}
_ALL = tuple(Fault)
_WITHOUT_PENDING = tuple(fault for fault in Fault if fault is not Fault.PENDING)


class FaultInjector:
    """Each simulated line asks it once for every exchange."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._random = random.Random(bench.seed)

    def choose(self, *, has_pending_ack: bool) -> Fault | None:
        faults = self._bench.controls.faults
        possible = _ALL if has_pending_ack else _WITHOUT_PENDING
        if faults.after:
            faults.after -= 1
        else:
            for fault in possible:
                if left := getattr(faults, fault):
                    setattr(faults, fault, left - 1)
                    return fault
        if faults.random_rate and self._random.random() < faults.random_rate:
            return self._random.choices(possible, [_RANDOM_WEIGHTS[fault] for fault in possible])[0]
        return None

    def flip_bit(self, data: bytes) -> bytes:
        return (int.from_bytes(data) ^ 1 << self._random.randrange(8 * len(data))).to_bytes(len(data))

    def noise(self, count: int) -> bytes:
        return self._random.randbytes(count)

    def damage(self, reply: bytes, fault: Fault | None) -> list[bytes]:
        """The pieces in which a reply arrives."""
        match fault:
            case Fault.LOST_REPLY:
                return []
            case Fault.DOUBLED_REPLY:
                return [reply, reply]
            case Fault.SPLIT:
                cuts = sorted(self._random.sample(range(1, len(reply)), min(3, len(reply) - 1)))
                return [reply[start:end] for start, end in pairwise([0, *cuts, len(reply)])]
            case Fault.CORRUPT_REPLY:
                return [self.flip_bit(reply)]
            case Fault.LOST_BYTE:
                at = self._random.randrange(len(reply))
                return [reply[:at] + reply[at + 1 :]]
            case Fault.DOUBLED_BYTE:
                at = self._random.randrange(len(reply))
                return [reply[: at + 1] + reply[at:]]
            case _:
                return [reply]
