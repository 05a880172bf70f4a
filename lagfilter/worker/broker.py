"""The Celery app, set up for Redis or for the embedded broker."""

from celery import Celery

from lagfilter.settings import Settings

TASK = "lagfilter.run_jobs"


def create_celery(settings: Settings) -> Celery:
    """A Celery app on Redis if the settings give a broker URL, and otherwise on files in the data folder."""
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
        worker_proc_alive_timeout=60,
    )
    if settings.broker_url:
        celery.conf.update(
            broker_url=settings.broker_url,
            # Without these, a frozen Redis blocks its clients for ever.
            broker_transport_options={"socket_timeout": 2, "socket_connect_timeout": 2, "max_retries": 0},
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
