"""Webhooks, to a receiver of our own. test_embedded_faults.py has them outlive a restart."""

import threading
from datetime import UTC, datetime, timedelta

import pytest
from lagfilter_client import InvalidWebhook, verify_webhook
from standardwebhooks import Webhook

from lagfilter.service.webhooks.messages import signed_request
from lagfilter.service.webhooks.sender import MOST_TRIES
from lagfilter.settings import Settings
from lagfilter.store.deliveries import Delivery
from tests.harness.jobs import endless_job, small_job
from tests.harness.processes import wait_until
from tests.harness.receiver import SECRET
from tests.service.checks import SECOND, metric, problem, sql

OTHER_SECRET = "whsec_" + "A" * 32


def outcome(server, path):
    return wait_until(lambda: (status := server.job(path)["webhook_status"]) != "pending" and status)


def test_a_jobs_record_arrives_signed_as_the_reference_library_expects(shared, receiver):
    path = shared.finish(small_job(webhook=receiver.url("/done?for=me")))
    assert outcome(shared, path) == "delivered"
    [(headers, body)] = receiver.requests["/done?for=me"]
    record = shared.job(path) | {"webhook_status": "pending"}
    assert Webhook(SECRET).verify(body, headers) == verify_webhook(body, headers, SECRET) == record
    assert "for=me" not in shared.log()
    assert shared.job(shared.finish(small_job()))["webhook_status"] is None


@pytest.mark.parametrize(("method", "suffix"), [("POST", "/cancel"), ("DELETE", "")])
def test_a_job_that_is_stopped_sends_one_too(shared, receiver, method, suffix):
    path = shared.submit(endless_job() | {"webhook": receiver.url(f"/{method}")})
    shared.http.request(method, path + suffix).raise_for_status()
    [(headers, body)] = wait_until(lambda: receiver.requests[f"/{method}"])
    assert verify_webhook(body, headers, SECRET)["status"] == "cancelled"


def test_it_is_repeated_alike_until_it_is_taken_and_follows_no_redirect(shared, receiver):
    statuses = iter([500, 307, 302, 200])
    receiver.answers["/wavering"] = lambda *_: next(statuses)
    assert outcome(shared, shared.finish(small_job(webhook=receiver.url("/wavering")))) == "delivered"
    tries = [(headers["webhook-id"], body) for headers, body in receiver.requests["/wavering"]]
    assert tries == [tries[0]] * 4
    assert not receiver.requests["/redirected"]


def test_it_is_given_up_after_a_410_or_the_last_try(shared, receiver):
    receiver.answers |= {"/gone": lambda *_: 410, "/broken": lambda *_: 500}
    gone, broken = (shared.finish(small_job(webhook=receiver.url(path))) for path in ("/gone", "/broken"))
    sql(shared, "UPDATE deliveries SET tries = ?, due_at = 0 WHERE job_id = ?", MOST_TRIES - 1, broken[-32:])
    assert outcome(shared, gone) == outcome(shared, broken) == "failed"
    assert len(receiver.requests["/gone"]) == 1


def test_a_receiver_that_hangs_holds_up_no_job_and_no_other_keys_webhook(shared, receiver):
    release = threading.Event()
    receiver.answers["/hanging"] = lambda *_: release.wait(60) and 204
    try:
        paths = [shared.finish(small_job(webhook=receiver.url("/hanging"))) for _ in range(10)]
        shared.submit(small_job(webhook=receiver.url("/prompt")), SECOND)
        wait_until(lambda: receiver.requests["/prompt"] and len(receiver.requests["/hanging"]) >= 8)
        assert metric(shared, "lagfilter_webhooks_pending") >= 10
    finally:
        release.set()
    assert {outcome(shared, path) for path in paths} == {"delivered"}


@pytest.mark.parametrize(
    "url",
    [
        "http://localhost:{port}/",
        "http://127.0.0.1:{api}/",
        "http://{address}@127.0.0.1:{api}/",
        "ftp://{address}/",
        "//{address}",
        "http://{address}/\0",
        "http://[",
        "",
    ],
)
def test_only_a_listed_host_and_port_is_accepted(shared, receiver, url):
    job = small_job(webhook=url.format(address=receiver.address, port=receiver.server_port, api=shared.port))
    assert problem(shared.http.post("/v1/jobs", json=job), 422)[0]["pointer"] == "/webhook"


def test_they_are_off_by_default(server, receiver):
    reply = server.http.post("/v1/jobs", json=small_job(webhook=receiver.url("/")))
    assert "LAGFILTER_WEBHOOK_HOSTS" in problem(reply, 422)[0]["detail"]


def test_while_a_secret_is_replaced_either_verifies(shared, receiver):
    settings = Settings(**receiver.settings | {"webhook_secret": f"{OTHER_SECRET},{SECRET}"})
    record = shared.job(shared.finish(small_job()))
    request = signed_request(Delivery(record["id"], receiver.url("/"), 1, record), settings)
    for secret in (SECRET, OTHER_SECRET):
        assert Webhook(secret).verify(request.content, request.headers) == record


def test_the_client_refuses_what_is_forged_changed_or_old():
    def headers(secret=SECRET, minutes=0):
        then = datetime.now(UTC) + timedelta(minutes=minutes)
        signature = Webhook(secret).sign("msg_1", then, '{"id": 1}')
        return {
            "Webhook-Id": "msg_1",
            "Webhook-Timestamp": str(int(then.timestamp())),
            "Webhook-Signature": signature,
        }

    assert verify_webhook(b'{"id": 1}', headers(), SECRET) == {"id": 1}
    changes = [{"Webhook-Id": "msg_2"}, {"Webhook-Signature": "v1,é"}, {"Webhook-Timestamp": "soon"}]
    for bad in (
        {},
        headers(OTHER_SECRET),
        headers(minutes=-6),
        headers(minutes=6),
        *(headers() | each for each in changes),
    ):
        with pytest.raises(InvalidWebhook):
            verify_webhook(b'{"id": 1}', bad, SECRET)
    with pytest.raises(InvalidWebhook):
        verify_webhook(b'{"id": 2}', headers(), SECRET)
    with pytest.raises(ValueError, match="whsec_"):
        verify_webhook(b'{"id": 1}', headers(), "")
