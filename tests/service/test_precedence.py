"""What keeps one owner's threads from holding up another's."""

import asyncio
import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from lagfilter.service.requests.uploads import Upload, check
from lagfilter.service.responses.problems import CallerLeft
from lagfilter.service.sharing import pacing, precedence
from lagfilter.service.sharing.shares import Shares
from lagfilter.service.streaming.frames import frame
from lagfilter.settings import Settings
from lagfilter.solver import Limits, LiveFilter
from lagfilter.solver.tasks.stream import live
from tests.harness.jobs import small_job


def test_a_heavy_owner_waits_for_a_light_ones_answer_and_not_the_other_way(monkeypatch):
    monkeypatch.setattr(precedence, "_QUICK_SECONDS", 60)

    async def order():
        rules, done = precedence.Precedence(), []

        async def go_on(owner):
            await rules.give_way(owner)
            done.append(owner)

        with rules.work("heavy"), rules.request("heavy"):
            await asyncio.sleep(0.01)
            with rules.request("light"):
                waiting = [asyncio.create_task(go_on(owner)) for owner in ("heavy", "light")]
                await asyncio.sleep(0.01)
                assert done == ["light"]
            await asyncio.wait(waiting)
        return done

    assert asyncio.run(order()) == ["light", "heavy"]


def test_a_check_is_paced_and_can_be_stopped_within_it(monkeypatch):
    monkeypatch.setattr(pacing, "_STEP_SECONDS", 0)
    upload, steps, tracer = Upload(json.dumps(small_job()).encode()), [], sys.gettrace()
    assert pacing.paced(lambda: steps.append(1), check, upload, Limits(), "", "") == check(
        upload, Limits(), "", ""
    )
    assert len(steps) > 100

    def leave_at_last():
        steps.pop()
        if len(steps) < 50:
            raise CallerLeft

    with pytest.raises(CallerLeft):
        pacing.paced(leave_at_last, check, upload, Limits(), "", "")
    assert sys.gettrace() is tracer


def test_two_streams_work_out_a_cached_property_at_once(monkeypatch):
    both = threading.Barrier(2)
    monkeypatch.setattr(live, "to_tree", lambda _: both.wait(30))
    with ThreadPoolExecutor(2) as pool:
        assert all(pool.map(lambda _: LiveFilter(None, {}, None, None).nbytes, range(2)))


@pytest.mark.parametrize(("kind", "pauses"), [("events", True), ("reads", True), ("changes", False)])
def test_work_that_only_reads_pauses_for_a_light_owner_and_work_that_writes_does_not(
    monkeypatch, kind, pauses
):
    monkeypatch.setattr(pacing, "_STEP_SECONDS", 0)
    shares, paused = Shares(Settings()), []
    monkeypatch.setattr(shares.precedence, "give_way_in_thread", paused.append)

    async def work():
        with shares.precedence.request("light"):
            pass
        async with shares.place("heavy", kind):
            return await shares.in_thread(frame, "end", b"{}")

    assert asyncio.run(work()) == frame("end", b"{}")
    assert paused == ["heavy"] * pauses
