"""The rules that give each second of telemetry its time, or reject it (sections 4.2, 4.3 and 4.5 of GL-TR-89-0066).

Times are whole seconds since 1970. `place` is a frame's position in its playback, bad frames counted.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .....parsers.core.records import Floats, Integers, Mask

DAY_S = 86400
WINDOW = 11
_WITNESSES = 3


def commonest_sync(sync: NDArray[Any]) -> int:
    """Of equally common values, the lowest."""
    values, counts = np.unique(sync, return_counts=True)
    return int(values[np.argmax(counts)])


def roll_clock_over(clock: Integers) -> Integers:
    """Seconds of the day, from a clock that was not reset at midnight.

    The document also rejects a time that is then still beyond a day, which 27 bits of 1/1024 s cannot hold.
    """
    return np.where(clock >= DAY_S, clock - DAY_S, clock)


def assign_day(second_of_day: Integers, record_time: Integers) -> Integers:
    """Each second on the day that puts it nearest to its record's time, since a record may span midnight."""
    times: Integers = record_time + (second_of_day - record_time + DAY_S // 2) % DAY_S - DAY_S // 2
    return times


def directions(times: Integers, record: Integers) -> Integers:
    """For each frame, 1 if the clock runs forward in its record and -1 if backward. In doubt, as in the playback."""
    steps = np.diff(times, prepend=times[:1])
    votes = np.where(np.abs(steps) < WINDOW, np.sign(steps), 0)
    of_record = np.sign(np.bincount(record, votes)).astype(np.int64)[record]
    return np.where(of_record == 0, 1 if votes.sum() > 0 else -1, of_record)


def outliers(times: Integers, place: Integers, direction: Integers, tolerance: int) -> Mask:
    """The times that are not near their neighbours.

    Each of the other ten values in the window predicts a time, by counting frames. Three must come within the
    tolerance, so the values on one side are enough at a gap. At a playback's ends the window moves inward.
    """
    size, index = min(WINDOW, len(times)), np.arange(len(times))
    window = np.clip(index - WINDOW // 2, 0, len(times) - size)[:, None] + np.arange(size)
    predicted = times[window] + direction[:, None] * (place[:, None] - place[window])
    agreeing = np.count_nonzero(np.abs(predicted - times[:, None]) <= tolerance, axis=1) - 1
    lonely: Mask = agreeing < min(_WITNESSES, size // 2)
    return lonely


def short_runs(times: Integers, place: Integers, direction: Integers, lonely: Mask, in_own_minute: Mask) -> Mask:
    """The outliers that are good seconds between dropouts, too few to vouch for each other in the window.

    Each counts on from a frame beside it, lies in the minute of its record's ephemeris, and is in order with the
    nearest times that are no outliers.
    """
    counts_on = np.diff(times) == direction[1:] * np.diff(place)
    found: Mask = lonely & in_own_minute & (np.r_[False, counts_on] | np.r_[counts_on, False])
    trusted = np.flatnonzero(~lonely)
    after = np.searchsorted(trusted, np.arange(len(times)))
    bounds = np.r_[np.nan, times[trusted], np.nan]
    found &= ~(direction * (times - bounds[after]) <= 0) & ~(direction * (bounds[after + 1] - times) <= 0)
    return found


def far_from_record(times: Integers, record: Integers, record_times: Floats, reach: int) -> Mask:
    """Runs of wrong times vouch for each other in the window, but are far from the ephemeris' time.

    The records before and after count too, since a record may straddle a gap in the telemetry.
    """
    nearby: Integers = np.clip(record[:, None] + np.arange(-1, 2), 0, len(record_times) - 1)
    distance: Floats = np.fmin.reduce(np.abs(times[:, None] - record_times[nearby]), axis=1)
    return ~(distance <= reach)


def _repeats(times: Integers) -> list[Integers]:
    """The sets of equal times in which each lies within a window of the one before."""
    order = np.argsort(times, kind="stable")
    joined = (np.diff(times[order]) == 0) & (np.diff(order) < WINDOW)
    edges = np.flatnonzero(np.diff(joined, prepend=False, append=False))
    return [order[first : last + 1] for first, last in edges.reshape(-1, 2)]


def _slots(anchor_times: Integers, frames_since: Integers, direction: int) -> list[int]:
    """The times that the frames on either side predict. Where those two are in order, a slot lies between them."""
    predicted = anchor_times + direction * frames_since
    if len(anchor_times) == 2 and direction * (anchor_times[1] - anchor_times[0]) > 0:
        predicted = predicted[(predicted > anchor_times.min()) & (predicted < anchor_times.max())]
    slots: list[int] = predicted.tolist()
    return slots


def shift_repeats(
    times: Integers, place: Integers, direction: Integers, content: NDArray[Any], fewest: int
) -> tuple[Integers, Mask]:
    """Move repeated times to vacant slots. Gives the times, and which repeats found no slot.

    A frame's slot is the time that the nearest unrepeated frame before or after it predicts. The frame that is
    predicted to have the repeated time keeps it. A word-for-word copy of that frame is no other second, and stays.
    """
    groups = [group for group in _repeats(times) if len(group) >= fewest]
    shifted, homeless = times.copy(), np.zeros(len(times), bool)
    if not groups:
        return shifted, homeless
    single = np.setdiff1d(np.arange(len(times)), np.concatenate(groups))
    taken = set(times.tolist())
    for group in groups:
        repeated, slots, telling = int(times[group[0]]), {}, True
        for frame, after in zip(group.tolist(), np.searchsorted(single, group).tolist(), strict=True):
            anchors = single[max(after - 1, 0) : after + 1]
            slots[frame] = _slots(times[anchors], place[frame] - place[anchors], direction[frame])
            telling &= content[frame] not in content[anchors]  # of an idle instrument, all frames are alike
        keeper = max(slots, key=lambda frame: slots[frame].count(repeated))
        for frame, predicted in slots.items():
            if frame == keeper or (telling and content[frame] == content[keeper]):
                continue
            vacant = [slot for slot in predicted if slot not in taken and abs(slot - repeated) < WINDOW]
            if vacant:
                shifted[frame] = vacant[0]
                taken.add(vacant[0])
            else:
                homeless[frame] = True
    return shifted, homeless


def choose_copies(times: Integers, content: NDArray[Any], doubtful: Mask) -> Integers:
    """For each entry, the index of the one that is kept for its time.

    A copy that is not in doubt comes first, then the content that most copies have, then the lowest content: never
    the one that happens to come first on the tape.
    """
    order = np.lexsort((content, times))
    new_time = np.diff(times[order], prepend=times[order[:1]] - 1) != 0
    version = np.cumsum(new_time | (content[order] != np.roll(content[order], 1)))
    copies = np.empty(len(times), np.int64)
    copies[order] = np.bincount(version)[version]
    ranked = np.lexsort((content, -copies, doubtful, times))
    kept = np.empty(len(times), np.int64)
    kept[ranked] = ranked[new_time][np.cumsum(new_time) - 1]
    return kept


def map_minutes(times: Integers) -> tuple[Integers, Mask]:
    """The whole minutes that have telemetry, and for each the 60 bits of its mapping word, second 0 first."""
    minutes, row = np.unique(times // 60, return_inverse=True)
    present = np.zeros((len(minutes), 60), bool)
    present[row, times % 60] = True
    return minutes * 60, present
