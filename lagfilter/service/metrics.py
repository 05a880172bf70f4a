"""Prometheus metrics. Those from the database are the same in every API process, and the rest are its own."""

from collections.abc import Iterable, Iterator, Mapping
from typing import get_args

from anyio import CapacityLimiter, to_thread
from prometheus_client import REGISTRY, CollectorRegistry, Counter, Histogram, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from lagfilter.service.context import Service
from lagfilter.service.sharing.shares import Kind
from lagfilter.service.streaming.runtime import Streaming
from lagfilter.store import deliveries, streams, tallies, upkeep
from lagfilter.store.database import Unavailable
from lagfilter.store.engines import POSTGRESQL_CONNECTIONS

_requests = Counter("lagfilter_http_requests", "Requests answered.", ["method", "route", "status"])
_durations = Histogram("lagfilter_http_request_duration_seconds", "Time to answer.", ["method", "route"])


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    """Record one answered request. `route` is the path's pattern, so that ids do not become labels."""
    method = method if method in ("GET", "HEAD", "POST", "DELETE") else "other"
    _requests.labels(method, route, status).inc()
    _durations.labels(method, route).observe(seconds)


async def render(streaming: Streaming) -> bytes:
    """All the metrics, in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_Collected(streaming.service, list(_of_this_process(streaming))))
    return await to_thread.run_sync(lambda: generate_latest(registry) + generate_latest(REGISTRY))


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"lagfilter_{name}", meaning, value)


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"lagfilter_{name}", meaning, labels=[label])
    for labelled, value in values.items():
        family.add_metric([labelled], value)
    return family


def _of_this_process(streaming: Streaming) -> Iterator[Metric]:
    """To be read on the event loop, which owns all that is counted here."""
    cache, service, shares = streaming.cache, streaming.service, streaming.service.shares
    yield _gauge("stream_cache_streams", "Streams in memory.", len(cache))
    yield _gauge("stream_cache_bytes", "Memory that they take.", cache.nbytes)
    yield _gauge("stream_work_bytes", "Memory set aside for work on large streams.", cache.working.nbytes)
    yield _gauge("stream_cache_limit_bytes", "The limit on both.", service.settings.stream_cache_bytes)
    yield _gauge(
        "subscribers", "Requests for events, or that wait.", sum(feed.subscribers for feed in streaming.feeds)
    )
    limiters: dict[str, CapacityLimiter] = {
        "route_threads": to_thread.current_default_thread_limiter(),
        "work_threads": shares.threads,
        "helpers": shares.helpers.limiter,
    }
    used = {name: limiter.borrowed_tokens for name, limiter in limiters.items()}
    sizes = {name: limiter.total_tokens for name, limiter in limiters.items()}
    used["connections"] = service.database.connections_in_use
    sizes["connections"] = float("inf") if service.database.is_sqlite else POSTGRESQL_CONNECTIONS
    yield _gauges("pool_in_use", "Threads, helpers or database connections in use.", "pool", used)
    yield _gauges("pool_size", "The most that there can be.", "pool", sizes)
    for state, counts in (("running", shares.running), ("waiting", shares.waiting)):
        by_kind = {kind: counts[kind] for kind in get_args(Kind)}
        yield _gauges(f"work_{state}", f"Requests {state}, within their keys' shares.", "kind", by_kind)


class _Collected(Collector):
    def __init__(self, service: Service, of_this_process: Iterable[Metric]) -> None:
        self.service, self.of_this_process = service, of_this_process

    def collect(self) -> Iterator[Metric]:
        try:
            found = [*self._present(), *self._past()]
        except Unavailable:
            found = []
        yield _gauge("database_up", "1 if the database answered.", bool(found))
        yield from (*found, *self.of_this_process)

    def _present(self) -> Iterator[Metric]:
        database, settings = self.service.database, self.service.settings
        none = dict.fromkeys(dict(settings.api_keys) or [""], 0.0)
        active = upkeep.active_jobs(database)
        queued = none | {each.owner: each.jobs for each in active if each.status == "queued"}
        ages = none | {each.owner: each.oldest_seconds for each in active if each.status == "queued"}
        running = none | {each.owner: each.jobs for each in active if each.status == "running"}
        opened = none | streams.count_open(database)
        for name, meaning, by_owner, total in (
            ("queue_depth", "Jobs waiting for a worker.", queued, sum(queued.values())),
            ("queue_age_seconds", "Age of the oldest of them.", ages, max(ages.values())),
            ("jobs_running", "Jobs being run.", running, sum(running.values())),
            ("streams_open", "Streams that have not been deleted.", opened, sum(opened.values())),
        ):
            yield _gauge(name, meaning, total)
            yield _gauges(f"key_{name}", meaning, "key", by_owner)
        workers = upkeep.live_workers(database, settings.lease_seconds)
        yield _gauge("workers", "Workers heard from within a lease.", len(workers))
        yield _gauge(
            "webhooks_pending", "Webhooks of ended jobs not yet delivered.", deliveries.count(database)
        )

    def _past(self) -> Iterator[Metric]:
        rows, by = tallies.read(self.service.database), ["status"]
        ended = CounterMetricFamily("lagfilter_jobs_ended", "Jobs that have ended.", labels=by)
        attempts = CounterMetricFamily("lagfilter_job_attempts", "Attempts that ended jobs took.", labels=by)
        waits = CounterMetricFamily(
            "lagfilter_job_wait_seconds", "Time that ended jobs first waited.", labels=by
        )
        runs = HistogramMetricFamily("lagfilter_job_duration_seconds", "From first start to end.", labels=by)
        for status in ("succeeded", "failed", "cancelled"):
            own = [row for row in rows if row.status == status]
            ended.add_metric([status], sum(row.jobs for row in own))
            attempts.add_metric([status], sum(row.attempts for row in own))
            waits.add_metric([status], sum(row.wait_seconds for row in own))
            buckets = [
                (
                    str(bound).replace("inf", "+Inf"),
                    sum(row.jobs for row in own if row.up_to_seconds <= bound),
                )
                for bound in tallies.BOUNDS
            ]
            runs.add_metric([status], buckets, sum(row.run_seconds for row in own))
        yield from (ended, attempts, waits, runs)
