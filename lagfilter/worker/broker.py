"""The Celery app, set up for Redis or for the embedded broker."""

import os
from typing import TYPE_CHECKING

from lagfilter.settings import Settings
from lagfilter.worker import redis_url

if TYPE_CHECKING:
    from celery import Celery

TASK = "lagfilter.run_jobs"


def create_celery(settings: Settings) -> "Celery":
    """A Celery app on Redis if the settings give a broker URL, and otherwise on files in the data folder."""
    from celery import Celery  # not above, because the API's helper processes import this module too

    # Celery lets these variables override any configuration, and they are meant for another application.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    celery = Celery("lagfilter", set_as_current=False)
    celery.conf.update(
        task_default_queue="lagfilter",
        task_ignore_result=True,
        # A lost message only delays a job until the next sweep, so sending is not retried.
        task_publish_retry=False,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        # The sweeper recovers a killed process's job. Waiting for its answer would only delay a shutdown.
        worker_lost_wait=0.1,
        worker_proc_alive_timeout=60,
    )
    if settings.broker_url:
        url, options = redis_url.for_kombu(settings.broker_url)
        celery.conf.update(
            broker_url=url,
            broker_transport_options={
                # Without these, a frozen Redis blocks its clients for ever.
                "socket_timeout": 2,
                "socket_connect_timeout": 2,
                "max_retries": 0,
                # Keeping a copy of each message in case it is lost is needless, and fails if Redis is full.
                "ack_emulation": False,
                **options,
            },
            # Reconnect when Redis refuses a command, as it does when it is full or has become a replica.
            broker_channel_error_retry=True,
            # A busy worker leaves messages to the idle ones.
            task_acks_late=True,
            worker_prefetch_multiplier=1,
        )
    else:
        folder = settings.data_dir.resolve() / "broker"
        folder.mkdir(parents=True, exist_ok=True)
        celery.conf.update(
            broker_url="filesystem://localhost",
            broker_transport="lagfilter.worker.file_broker:FileTransport",
            broker_transport_options={
                "data_folder_in": str(folder),
                "data_folder_out": str(folder),
            },
            worker_prefetch_multiplier=0,
        )
    return celery
