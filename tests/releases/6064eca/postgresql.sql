CREATE TABLE public.alembic_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.chunks (
    job_id text NOT NULL,
    stop bigint NOT NULL,
    start bigint NOT NULL,
    data bytea NOT NULL
);
ALTER TABLE ONLY public.chunks ALTER COLUMN data SET STORAGE EXTERNAL;
CREATE TABLE public.documents (
    job_id text NOT NULL,
    name text NOT NULL,
    part integer NOT NULL,
    data bytea NOT NULL
);
ALTER TABLE ONLY public.documents ALTER COLUMN data SET STORAGE EXTERNAL;
CREATE TABLE public.jobs (
    id text NOT NULL,
    owner text NOT NULL,
    task text NOT NULL,
    status text NOT NULL,
    progress double precision NOT NULL,
    error text,
    rows bigint NOT NULL,
    rows_written bigint NOT NULL,
    attempts integer NOT NULL,
    losses integer NOT NULL,
    lease_until double precision,
    created_at double precision NOT NULL,
    started_at double precision,
    finished_at double precision,
    idempotency_key text,
    fingerprint text
);
CREATE TABLE public.stream_checkpoints (
    stream_id text NOT NULL,
    sequence bigint NOT NULL,
    data bytea NOT NULL
);
ALTER TABLE ONLY public.stream_checkpoints ALTER COLUMN data SET STORAGE EXTERNAL;
CREATE TABLE public.stream_log (
    stream_id text NOT NULL,
    sequence bigint NOT NULL,
    accepted_at double precision NOT NULL,
    idempotency_key text,
    answer bytea NOT NULL,
    request bytea NOT NULL
);
CREATE TABLE public.streams (
    id text NOT NULL,
    owner text,
    description bytea NOT NULL,
    created_at double precision NOT NULL,
    idempotency_key text,
    fingerprint text NOT NULL
);
CREATE TABLE public.tallies (
    status text NOT NULL,
    up_to_seconds double precision NOT NULL,
    jobs bigint NOT NULL,
    attempts bigint NOT NULL,
    run_seconds double precision NOT NULL,
    wait_seconds double precision NOT NULL
);
CREATE TABLE public.workers (
    name text NOT NULL,
    seen_at double precision NOT NULL
);
ALTER TABLE ONLY public.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.chunks
    ADD CONSTRAINT pk_chunks PRIMARY KEY (job_id, stop);
ALTER TABLE ONLY public.documents
    ADD CONSTRAINT pk_documents PRIMARY KEY (job_id, name, part);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT pk_jobs PRIMARY KEY (id);
ALTER TABLE ONLY public.stream_checkpoints
    ADD CONSTRAINT pk_stream_checkpoints PRIMARY KEY (stream_id);
ALTER TABLE ONLY public.stream_log
    ADD CONSTRAINT pk_stream_log PRIMARY KEY (stream_id, sequence);
ALTER TABLE ONLY public.streams
    ADD CONSTRAINT pk_streams PRIMARY KEY (id);
ALTER TABLE ONLY public.tallies
    ADD CONSTRAINT pk_tallies PRIMARY KEY (status, up_to_seconds);
ALTER TABLE ONLY public.workers
    ADD CONSTRAINT pk_workers PRIMARY KEY (name);
ALTER TABLE ONLY public.jobs
    ADD CONSTRAINT uq_jobs_owner_idempotency_key UNIQUE (owner, idempotency_key);
ALTER TABLE ONLY public.stream_log
    ADD CONSTRAINT uq_stream_log_stream_id_idempotency_key UNIQUE (stream_id, idempotency_key);
ALTER TABLE ONLY public.streams
    ADD CONSTRAINT uq_streams_owner_idempotency_key UNIQUE (owner, idempotency_key);
CREATE INDEX ix_jobs_finished_at ON public.jobs USING btree (finished_at);
CREATE INDEX ix_jobs_owner_created_at ON public.jobs USING btree (owner, created_at);
CREATE INDEX ix_jobs_status_created_at ON public.jobs USING btree (status, created_at);
CREATE INDEX ix_streams_owner_created_at ON public.streams USING btree (owner, created_at);
ALTER TABLE ONLY public.chunks
    ADD CONSTRAINT fk_chunks_job_id FOREIGN KEY (job_id) REFERENCES public.jobs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.documents
    ADD CONSTRAINT fk_documents_job_id FOREIGN KEY (job_id) REFERENCES public.jobs(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.stream_checkpoints
    ADD CONSTRAINT fk_stream_checkpoints_stream_id FOREIGN KEY (stream_id) REFERENCES public.streams(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.stream_log
    ADD CONSTRAINT fk_stream_log_stream_id FOREIGN KEY (stream_id) REFERENCES public.streams(id) ON DELETE CASCADE;
