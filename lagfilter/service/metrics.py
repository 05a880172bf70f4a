"""Prometheus metrics. Those about jobs come from the database, so every API process reports the same."""

from collections.abc import Iterator

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Histogram, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from lagfilter.service.context import Service
from lagfilter.store import tallies, upkeep
from lagfilter.store.database import Unavailable

_requests = Counter("lagfilter_http_requests", "Requests answered.", ["method", "route", "status"])
_durations = Histogram("lagfilter_http_request_duration_seconds", "Time to answer.", ["method", "route"])


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    """Record one answered request. `route` is the path's pattern, so that ids do not become labels."""
    method = method if method in ("GET", "POST", "DELETE") else "other"
    _requests.labels(method, route, status).inc()
    _durations.labels(method, route).observe(seconds)


def render(service: Service) -> bytes:
    """All the metrics, in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_Jobs(service))
    return generate_latest(registry) + generate_latest(REGISTRY)


class _Jobs(Collector):
    def __init__(self, service: Service) -> None:
        self.service = service

    def collect(self) -> Iterator[Metric]:
        try:
            found = [*self._present(), *self._past()]
        except Unavailable:
            found = []
        yield GaugeMetricFamily("lagfilter_database_up", "1 if the database answered.", bool(found))
        yield from found

    def _present(self) -> Iterator[Metric]:
        active = upkeep.active_jobs(self.service.database)
        workers = upkeep.live_workers(self.service.database, self.service.settings.lease_seconds)
        yield GaugeMetricFamily("lagfilter_queue_depth", "Jobs waiting for a worker.", active["queued"][0])
        yield GaugeMetricFamily(
            "lagfilter_queue_age_seconds", "Age of the oldest of them.", active["queued"][1]
        )
        yield GaugeMetricFamily("lagfilter_jobs_running", "Jobs being run.", active["running"][0])
        yield GaugeMetricFamily("lagfilter_workers", "Workers heard from within a lease.", len(workers))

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
