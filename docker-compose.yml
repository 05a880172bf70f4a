# Needs POSTGRES_PASSWORD and LAGFILTER_API_KEYS, from the environment or a .env file: see docs/deployment.md.
name: lagfilter

x-lagfilter: &lagfilter
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  env_file: [{ path: .env, required: false }]  # every other setting
  environment: &environment
    LAGFILTER_DATABASE_URL: postgresql://lagfilter@postgres:5432/lagfilter
    LAGFILTER_BROKER_URL: redis://redis:6379/0
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
  depends_on:
    migrate: { condition: service_completed_successfully }
    redis: { condition: service_healthy }

services:
  api:
    <<: *lagfilter
    command: [serve, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *environment
      LAGFILTER_API_KEYS: ${LAGFILTER_API_KEYS:?choose API keys, as name:key,name:key}
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/readyz', trust_env=False).raise_for_status()"]
      interval: 10s
      timeout: 5s
      start_period: 5m

  worker:
    <<: *lagfilter
    command: [worker]
    healthcheck:
      test: [CMD, lagfilter, worker, --check]
      interval: 30s
      timeout: 20s
      start_period: 5m

  migrate:
    <<: *lagfilter
    command: [migrate]
    restart: "no"
    depends_on:
      postgres: { condition: service_healthy }

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: lagfilter
      POSTGRES_DB: lagfilter
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, lagfilter]
      interval: 5s

  # Redis only wakes the workers. It holds nothing worth keeping, so it has no volume.
  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, ""]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

volumes:
  postgres:
