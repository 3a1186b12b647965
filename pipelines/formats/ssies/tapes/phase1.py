"""Phase I: from a tape's playbacks to whole minutes in time order, with a verdict on all that the tape holds.

Only each frame's time and a digest of it are held; the telemetry is read again when its minutes are given out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from .....config.settings.ssies_tapes import TapeSettings
from .....parsers.core.records import Floats, Integers, Mask, Times
from .....parsers.ssies.clock import day_runs
from .....parsers.ssies.minutes import Phase1Minutes
from .....parsers.ssies.tapes import records as layout
from .....parsers.ssies.tapes.tape import cut_tape
from .....parsers.ssies.words import Form, Words
from . import checks, editing, orbit
from .ephemeris import magnetic_ephemeris
from .verdicts import Verdict

_PIECE_RECORDS = 360
_BRIDGE_S = 60  # for so long, a straight line stays within 0.1 degree of an orbit
_POINT = ("latitude", "longitude", "altitude", "x", "y", "z", "orbit_angle")


def _digest(words: Words) -> Words:
    """One number for the last axis, the same for the same words."""
    found = np.zeros(words.shape[:-1], np.uint64)
    for column in np.moveaxis(words, -1, 0):
        found = (found ^ column ^ found >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15)
    return found


def as_times(seconds: Integers | Floats) -> Times:
    """NaN is NaT."""
    return np.rint(seconds).astype("M8[s]").astype("M8[us]")


@dataclass(frozen=True)
class AcceptedMinutes:
    """One satellite's accepted minutes."""

    flight: int
    time: Integers
    present: Mask
    frames: Integers
    """The frame of each present second, as its record times 60 plus its place."""
    position: dict[str, Floats]
    orbit_angle: Floats
    n_without_telemetry: int


class EditedTape:
    """A tape with all of Phase I's rules applied. Arrays run over its data records, or over (records, 60) frames."""

    def __init__(self, stream: IO[bytes], form: Form, settings: TapeSettings) -> None:
        self._stream, self._form, self._settings = stream, form, settings
        self.tape = cut_tape(stream, form, settings.experiment.strip().upper())
        playbacks = self.tape.playbacks
        self.playback_verdicts = [checks.select_playback(playback, settings) for playback in playbacks]
        self.flights = [settings.flight_of(playback.label.satellite_id) for playback in playbacks]
        self.playback = np.repeat(np.arange(len(playbacks)), [len(playback.starts) for playback in playbacks])
        self.starts = np.concatenate([np.zeros(0, np.int64), *(playback.starts for playback in playbacks)])

        shape = (len(self.starts), layout.FRAMES)
        self._sync, self._time_words, self._content = np.zeros((3, *shape), np.uint64)
        self.ephemeris = self._read_heads()
        self.record_times = np.full((len(self.starts), 2), np.nan)
        self.record_verdicts = np.array(self.playback_verdicts, np.uint8)[self.playback]
        for number, rows in self._accepted_playbacks():
            self._check_records(number, rows, {name: values[rows] for name, values in self.ephemeris.items()})

        self.verdicts = np.repeat(self.record_verdicts, layout.FRAMES).reshape(shape)
        self.verdicts[self.verdicts == Verdict.BAD_POSITION] = Verdict.ACCEPTED
        self.verdicts[(self._sync | self._time_words | self._content) == 0] = Verdict.EMPTY
        self.sync_word = self._check_sync()
        self.low_clock_bits, self._times = self._read_clock()
        for _, rows in self._accepted_playbacks():
            self._edit_times(rows)
        self._reject(~checks.selected_days(self._times, self._times, settings), Verdict.DAY_NOT_SELECTED)
        self.tracks = [self._merge(flight) for flight in sorted({flight for flight in self.flights if flight})]

    @property
    def n_minutes(self) -> int:
        return sum(len(track.time) for track in self.tracks)

    def _read(self, records: Integers | slice) -> Words:
        return layout.read_records(self._stream, self._form, self.starts[records])

    def _read_heads(self) -> dict[str, Floats]:
        heads = np.zeros((len(self.starts), layout.EPHEMERIS_WORDS), np.uint64)
        for first in range(0, len(self.starts), _PIECE_RECORDS):
            rows = slice(first, first + _PIECE_RECORDS)
            words = self._read(rows)
            frames = layout.frames_of(words)
            heads[rows], self._content[rows] = words[:, : layout.EPHEMERIS_WORDS], _digest(frames[..., 2:])
            self._sync[rows], self._time_words[rows] = frames[..., 0], frames[..., 1]
        return layout.decode_ephemeris(heads)

    def rows_of(self, playback: int) -> slice:
        return slice(*np.searchsorted(self.playback, [playback, playback + 1]))

    def _accepted_playbacks(self) -> Iterator[tuple[int, slice]]:
        for number, verdict in enumerate(self.playback_verdicts):
            if verdict is Verdict.ACCEPTED:
                yield number, self.rows_of(number)

    def _standing(self) -> Mask:
        return self.verdicts <= Verdict.SHIFTED

    def _reject(self, frames: Mask, verdict: Verdict) -> None:
        self.verdicts[frames & self._standing()] = verdict

    def _check_records(self, playback: int, rows: slice, words: dict[str, Floats]) -> None:
        label = self.tape.playbacks[playback].label
        year = checks.year_of(label, self._settings)
        assert year
        self.record_times[rows] = times = checks.ephemeris_times(words, label, year)
        sound = checks.sound_positions(words, times)
        self.record_verdicts[rows] = np.select(
            [np.isnan(times[:, 0]), ~sound | checks.jumps(words, sound)],
            [Verdict.BAD_EPHEMERIS_TIME, Verdict.BAD_POSITION],
            Verdict.ACCEPTED,
        )

    def _check_sync(self) -> int | None:
        sync, written = self._settings.sync_word, self._sync[self.verdicts != Verdict.EMPTY]
        if sync is None and len(written):
            sync = editing.commonest_sync(written)
        self._reject(self._sync != sync, Verdict.BAD_SYNC)
        return sync

    def _read_clock(self) -> tuple[bool, Integers]:
        """Whether the clock is the time word's low bits, and each frame's time."""
        record_time = np.nan_to_num(self.record_times[:, :1]).astype(np.int64)

        def times(low_bits: bool) -> Integers:
            clock = layout.clock_seconds(self._time_words, low_bits)
            return editing.assign_day(editing.roll_clock_over(clock), record_time)

        def agreeing(low_bits: bool) -> int:
            """A clock that is read from the wrong bits stands nearly still, which near midnight can look right."""
            found = times(low_bits)
            near = self._standing() & (np.abs(found - record_time) <= self._settings.record_reach_s)
            return len(np.unique(found[near]))

        choice = self._settings.clock_bits
        low_bits = agreeing(True) >= agreeing(False) if choice == "auto" else choice == "low"
        return low_bits, times(low_bits)

    def _edit_times(self, rows: slice) -> None:
        """The editing window, over one playback's frames in the order of the tape."""
        verdicts, all_times = self.verdicts[rows].reshape(-1), self._times[rows].reshape(-1)
        place = np.flatnonzero(verdicts == Verdict.ACCEPTED)
        if not len(place):
            return
        times, record = all_times[place], place // layout.FRAMES
        direction = editing.directions(times, record)
        lonely = editing.outliers(times, place, direction, self._settings.neighbour_s)
        span = self.record_times[rows][record]
        in_own_minute = (times >= span.min(axis=1)) & (times <= span.max(axis=1))
        lonely &= ~editing.short_runs(times, place, direction, lonely, in_own_minute)
        far = editing.far_from_record(times, record, self.record_times[rows, 0], self._settings.record_reach_s)
        verdicts[place[far]], verdicts[place[lonely]] = Verdict.FAR_FROM_RECORD, Verdict.OUTLIER

        place, times, direction = (values[~lonely & ~far] for values in (place, times, direction))
        content = self._content[rows].reshape(-1)[place]
        shifted, homeless = editing.shift_repeats(times, place, direction, content, self._settings.repeats_to_shift)
        verdicts[place[shifted != times]], verdicts[place[homeless]] = Verdict.SHIFTED, Verdict.NO_VACANT_SLOT
        all_times[place] = shifted

    def _points(self, own: Mask) -> tuple[Integers, dict[str, Floats]]:
        """A satellite's ephemeris in time order, each time once."""
        rows = own & (self.record_verdicts == Verdict.ACCEPTED)
        times = np.rint(self.record_times[rows].T.ravel()).astype(np.int64)
        values = np.hstack([[self.ephemeris[f"{name}_{point}"][rows] for name in _POINT] for point in (1, 2)])
        content = _digest(np.ascontiguousarray(values.T).view(np.uint64))
        doubtful = np.concatenate([checks.contradicts_copy(self.ephemeris, point)[rows] for point in (1, 2)])
        kept = np.unique(editing.choose_copies(times, content, doubtful))
        kept = kept[np.argsort(times[kept])]
        return times[kept], dict(zip(_POINT, values[:, kept], strict=True))

    def _drop_duplicates(self, frames: Integers) -> Integers:
        """Gives the frames that stay, in time order."""
        verdicts, times, content = self.verdicts.reshape(-1), self._times.ravel()[frames], self._content.ravel()[frames]
        kept = editing.choose_copies(times, content, verdicts[frames] == Verdict.SHIFTED)
        stays = kept == np.arange(len(frames))
        verdicts[frames[~stays]] = np.where(content == content[kept], Verdict.DUPLICATE, Verdict.CONFLICTING_DUPLICATE)[
            ~stays
        ]
        in_order: Integers = frames[stays][np.argsort(times[stays])]
        return in_order

    def _reach(self, own: Mask, minutes: Integers) -> Integers:
        """How far beyond the sound points each minute may lie: further where points with bad positions bound it."""
        timed = self.record_times[own & np.isin(self.record_verdicts, (Verdict.ACCEPTED, Verdict.BAD_POSITION))]
        bound = orbit.bracket(np.unique(np.rint(timed)).astype(np.int64), minutes, self._settings.ephemeris_gap_s).found
        reach: Integers = np.maximum(bound * _BRIDGE_S, self._settings.extrapolate_s)
        return reach

    def _merge(self, flight: int) -> AcceptedMinutes:
        own = np.array([found == flight for found in self.flights])[self.playback]
        frames = self._drop_duplicates(np.flatnonzero(self._standing() & own[:, None]))
        minutes, present = editing.map_minutes(self._times.ravel()[frames])
        known, point = self._points(own)
        gap = self._settings.ephemeris_gap_s
        at = orbit.bracket(known, minutes, gap, self._reach(own, minutes))
        placed = np.repeat(at.found, present.sum(axis=1))
        self.verdicts.reshape(-1)[frames[~placed]] = Verdict.NO_EPHEMERIS
        minutes, present, at = minutes[at.found], present[at.found], at.take(at.found)

        latitude, longitude = orbit.interpolate_position(at, *np.degrees([point["latitude"], point["longitude"]]))
        inertial = orbit.interpolate_direction(at, np.stack([point[axis] for axis in "xyz"], axis=1))
        height = point["altitude"] * checks.KM_PER_NAUTICAL_MILE
        position = {"latitude": latitude, "longitude": longitude, "altitude_km": at.linear(height)}
        position["end_altitude_km"] = orbit.bracket(known, minutes + 60, gap).linear(height)
        position |= {f"position_{axis}": values for axis, values in zip("xyz", inertial.T, strict=True)}
        angle = orbit.interpolate_angle(at, orbit.in_degrees(point["orbit_angle"]))
        unused = np.setdiff1d(orbit.whole_minutes(known, gap), minutes)
        return AcceptedMinutes(flight, minutes, present, frames[placed], position, angle, len(unused))

    def minutes(self) -> Iterator[Phase1Minutes]:
        """Satellite after satellite, in time order, some hours at a time."""
        for track in self.tracks:
            times, first_frame = as_times(track.time), np.r_[0, np.cumsum(track.present.sum(axis=1))]
            for day in day_runs(times):
                ephemeris = {name: values[day] for name, values in track.position.items()}
                place = (ephemeris[name] for name in ("latitude", "longitude", "altitude_km"))
                ephemeris |= magnetic_ephemeris(times[day], *place)
                for first in range(day.start, day.stop, _PIECE_RECORDS):
                    end = min(first + _PIECE_RECORDS, day.stop)
                    record, frame = np.divmod(track.frames[first_frame[first] : first_frame[end]], layout.FRAMES)
                    needed, row = np.unique(record, return_inverse=True)
                    counts = layout.telemetry_counts(layout.frames_of(self._read(needed))[row, frame])
                    piece = {name: values[first - day.start : end - day.start] for name, values in ephemeris.items()}
                    yield Phase1Minutes(track.flight, times[first:end], piece, track.present[first:end], counts)
