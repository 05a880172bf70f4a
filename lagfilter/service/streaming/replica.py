"""This process's copy of one stream's filter. It catches up from the log, which others also write."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import NoReturn

from lagfilter.formats.json_output import to_json
from lagfilter.service.responses.problems import CallerLeft, HttpError
from lagfilter.solver import (
    InvalidProblem,
    Limits,
    LiveFilter,
    SolveFailed,
    StreamRequest,
    StreamUpdate,
    parse_stream,
    parse_update,
)
from lagfilter.solver.tasks.stream import oversight
from lagfilter.store import codec
from lagfilter.store.stream_log import Log, Overtaken, Trimmed
from lagfilter.store.streams import NoSuchStream

logger = logging.getLogger(__name__)

# A checkpoint is written once replaying the updates since the last one would take _REPLAY_SECONDS, plus
# about ten times as long as writing it (the cost per byte). This bounds both the time to restore a stream
# and the share of its time spent on checkpoints. Even the quickest update counts for a millisecond.
_REPLAY_SECONDS = 0.25
_REPLAY_SECONDS_PER_BYTE = 1e-7
_LEAST_SECONDS_PER_UPDATE = 1e-3
_QUICK_SECONDS = 0.05
_CHECKPOINT_COPIES = 3  # in memory at once while one is written or read: the driver's, ours, and the arrays


@dataclass(frozen=True)
class ReplicaState:
    """The filter after `sequence` updates. Those since the last checkpoint took `unsaved_seconds`."""

    live: LiveFilter
    sequence: int = 0
    unsaved_seconds: float = 0.0

    def after(self, update: StreamUpdate) -> "ReplicaState":
        """The state after one more update. This one is left unchanged."""
        began = time.perf_counter()
        live = self.live.apply(update)
        seconds = max(time.perf_counter() - began, _LEAST_SECONDS_PER_UPDATE)
        return ReplicaState(live, self.sequence + 1, self.unsaved_seconds + seconds)

    def answer(self) -> bytes:
        """The estimate and its sequence number as JSON, as it is sent and logged."""
        return to_json({"sequence": self.sequence, **self.live.estimate})


_Appended = tuple[int, bytes, ReplicaState | None]
"""An entry's number and answer, and the state after it, or None if the update was a repeat."""


class Replica:
    """One stream's filter, for one thread at a time. `state` holds only what the log has committed."""

    def __init__(self, log: Log, limits: Limits, state: ReplicaState | None = None) -> None:
        self.state = state
        self._log = log
        self._limits = limits
        self._may_skip_reading = False

    def current(self) -> ReplicaState:
        """Apply any log entries that this copy lacks, and return the state."""
        last, _ = self._log.position()
        state = self._catch_up(self._log, last)
        self._save_if_due(state)
        return state

    def update(self, update: StreamUpdate, key: str | None) -> tuple[int, bytes]:
        """Apply and log an update, and return its sequence number and answer.

        If the idempotency key is in the log already, return that entry's instead.
        """
        began, before, request = time.monotonic(), self.state, codec.encode(update.document())
        sequence, answer, state = self._append_unread(update, request, key) or self._append_read(
            update, request, key
        )
        if state is not None:
            alone = before is not None and before.sequence + 1 == sequence
            self._may_skip_reading = alone and time.monotonic() - began < _QUICK_SECONDS
            self.state = state
            self._save_if_due(state)
        return sequence, answer

    def save(self) -> None:
        """Write a checkpoint if anything has changed. A failure costs only a longer replay."""
        if self.state is None or not self.state.unsaved_seconds:
            return
        self.state = ReplicaState(self.state.live, self.state.sequence)
        try:
            self._write(self.state)
        except (NoSuchStream, CallerLeft):
            pass
        except Exception:  # the update is already committed, so its request must still succeed
            logger.exception("checkpoint not written", extra={"stream_id": self._log.stream_id})

    def write_checkpoint(self) -> None:
        """Write a checkpoint that covers the whole log, or raise."""
        self._write(self.current())

    def _write(self, state: ReplicaState) -> None:
        oversight.reserve(_CHECKPOINT_COPIES * state.live.nbytes)
        self._log.save_checkpoint(state.sequence, codec.encode(state.live.checkpoint()))

    def _save_if_due(self, state: ReplicaState) -> None:
        if state.unsaved_seconds > _REPLAY_SECONDS + _REPLAY_SECONDS_PER_BYTE * state.live.nbytes:
            self.save()

    def _append_unread(self, update: StreamUpdate, request: bytes, key: str | None) -> _Appended | None:
        """Append without reading the log first, or return None if it must be read.

        The log refuses an entry that is a repeat or is not the next, which wastes the work. So this is tried
        only if the last update was quick, and no other process had written before it.
        """
        trying, self._may_skip_reading = self._may_skip_reading, False
        if trying and self.state is not None:
            # A refusal may be wrong too: the update could be a repeat, or this copy out of date.
            with suppress(Overtaken, InvalidProblem, SolveFailed, HttpError):
                return _logged(self._log, self.state.after(update), request, key)
        return None

    def _append_read(self, update: StreamUpdate, request: bytes, key: str | None) -> _Appended:
        began = time.monotonic()
        try:
            return self._append(self._log, update, request, key)
        except Overtaken:
            # Another process appended first. It could keep doing so while this one catches up, so catch up
            # once and then retry with the log locked.
            self.current()
            with self._log.exclusive(work_seconds=3 * (time.monotonic() - began)) as log:
                return self._append(log, update, request, key)

    def _append(self, log: Log, update: StreamUpdate, request: bytes, key: str | None) -> _Appended:
        last, repeated = log.position(key)
        if repeated is not None:
            if log.request(repeated) != request:
                detail = f"This Idempotency-Key made update {repeated} from a different request."
                raise HttpError(422, f"{detail} Use a new key for a new update.")
            return repeated, log.answer(repeated), None
        return _logged(log, self._catch_up(log, last).after(update), request, key)

    def _catch_up(self, log: Log, last: int) -> ReplicaState:
        """The state after entry `last`, or a later one if a checkpoint has been written meanwhile."""
        state = self.state
        try:
            if state is None or state.sequence > last:  # ahead of the log: a backup was restored
                state = self._restore(log, -1) or ReplicaState(
                    LiveFilter.open(self._request(log), self._limits)
                )
            elif last - state.sequence > _REPLAY_SECONDS / _LEAST_SECONDS_PER_UPDATE:
                state = self._restore(log, state.sequence) or state
            while state.sequence < last:
                try:
                    requests = log.requests(range(state.sequence + 1, last + 1))
                except Trimmed:
                    requests, state = [], self._restore(log, state.sequence) or _unreadable()
                for request in requests:
                    # Kept at each step, so that a long replay gets on even if each caller gives up.
                    self.state = state = state.after(parse_update(codec.decode(request)))
        except (InvalidProblem, SolveFailed) as error:
            detail = f"The service now refuses what this stream accepted earlier: {error}"
            raise HttpError(409, f"{detail} Put back the limits it had, or open a new stream.") from None
        self.state = state
        return state

    def _request(self, log: Log) -> StreamRequest:
        return parse_stream(codec.decode(log.request(0)))

    def _restore(self, log: Log, after: int) -> ReplicaState | None:
        oversight.reserve(_CHECKPOINT_COPIES * log.checkpoint_bytes(after))
        found = log.checkpoint(after)
        if found is None:
            return None
        try:
            live = LiveFilter.restore(self._request(log), codec.decode(found[1]), self._limits)
        except codec.UnknownFormat:
            return None
        return None if live is None else ReplicaState(live, found[0])


def _logged(log: Log, state: ReplicaState, request: bytes, key: str | None) -> _Appended:
    answer = state.answer()
    log.append(state.sequence, request, answer, key)
    return state.sequence, answer, state


def _unreadable() -> NoReturn:
    detail = "This stream's log has been trimmed, and its checkpoint is in a later release's format."
    raise HttpError(503, f"{detail} Upgrade lagfilter to go on with it.")
