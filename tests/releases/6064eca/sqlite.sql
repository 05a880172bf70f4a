CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL,
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
CREATE TABLE jobs (
	id TEXT NOT NULL,
	owner TEXT NOT NULL,
	task TEXT NOT NULL,
	status TEXT NOT NULL,
	progress DOUBLE NOT NULL,
	error TEXT,
	rows BIGINT NOT NULL,
	rows_written BIGINT NOT NULL,
	attempts INTEGER NOT NULL,
	losses INTEGER NOT NULL,
	lease_until DOUBLE,
	created_at DOUBLE NOT NULL,
	started_at DOUBLE,
	finished_at DOUBLE,
	idempotency_key TEXT,
	fingerprint TEXT,
	CONSTRAINT pk_jobs PRIMARY KEY (id),
	CONSTRAINT uq_jobs_owner_idempotency_key UNIQUE (owner, idempotency_key)
);
CREATE INDEX ix_jobs_owner_created_at ON jobs (owner, created_at);
CREATE INDEX ix_jobs_status_created_at ON jobs (status, created_at);
CREATE INDEX ix_jobs_finished_at ON jobs (finished_at);
CREATE TABLE documents (
	job_id TEXT NOT NULL,
	name TEXT NOT NULL,
	part INTEGER NOT NULL,
	data BLOB NOT NULL,
	CONSTRAINT pk_documents PRIMARY KEY (job_id, name, part),
	CONSTRAINT fk_documents_job_id FOREIGN KEY(job_id) REFERENCES jobs (id) ON DELETE CASCADE
);
CREATE TABLE chunks (
	job_id TEXT NOT NULL,
	stop BIGINT NOT NULL,
	start BIGINT NOT NULL,
	data BLOB NOT NULL,
	CONSTRAINT pk_chunks PRIMARY KEY (job_id, stop),
	CONSTRAINT fk_chunks_job_id FOREIGN KEY(job_id) REFERENCES jobs (id) ON DELETE CASCADE
);
CREATE TABLE workers (
	name TEXT NOT NULL,
	seen_at DOUBLE NOT NULL,
	CONSTRAINT pk_workers PRIMARY KEY (name)
);
CREATE TABLE tallies (
	status TEXT NOT NULL,
	up_to_seconds DOUBLE NOT NULL,
	jobs BIGINT NOT NULL,
	attempts BIGINT NOT NULL,
	run_seconds DOUBLE NOT NULL,
	wait_seconds DOUBLE NOT NULL,
	CONSTRAINT pk_tallies PRIMARY KEY (status, up_to_seconds)
);
CREATE TABLE streams (
	id TEXT NOT NULL,
	owner TEXT,
	description BLOB NOT NULL,
	created_at DOUBLE NOT NULL,
	idempotency_key TEXT,
	fingerprint TEXT NOT NULL,
	CONSTRAINT pk_streams PRIMARY KEY (id),
	CONSTRAINT uq_streams_owner_idempotency_key UNIQUE (owner, idempotency_key)
);
CREATE INDEX ix_streams_owner_created_at ON streams (owner, created_at);
CREATE TABLE stream_log (
	stream_id TEXT NOT NULL,
	sequence BIGINT NOT NULL,
	accepted_at DOUBLE NOT NULL,
	idempotency_key TEXT,
	answer BLOB NOT NULL,
	request BLOB NOT NULL,
	CONSTRAINT pk_stream_log PRIMARY KEY (stream_id, sequence),
	CONSTRAINT uq_stream_log_stream_id_idempotency_key UNIQUE (stream_id, idempotency_key),
	CONSTRAINT fk_stream_log_stream_id FOREIGN KEY(stream_id) REFERENCES streams (id) ON DELETE CASCADE
);
CREATE TABLE stream_checkpoints (
	stream_id TEXT NOT NULL,
	sequence BIGINT NOT NULL,
	data BLOB NOT NULL,
	CONSTRAINT pk_stream_checkpoints PRIMARY KEY (stream_id),
	CONSTRAINT fk_stream_checkpoints_stream_id FOREIGN KEY(stream_id) REFERENCES streams (id) ON DELETE CASCADE
);
