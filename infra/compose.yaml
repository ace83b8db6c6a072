# The whole system on one machine. Copy env.example to .env, fill it in, and run `docker compose up --build --detach`.
# Only the Prefect UI and S3 are published, on loopback; put a TLS proxy before them to reach them from elsewhere.
# stack.py starts these same commands as plain processes. It needs every port and address to be spelt out here.
name: malariacube

x-image: &image
  image: malariacube
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-writer: &writer
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_DEFAULT_REGION: us-east-1
  AWS_ACCESS_KEY_ID: writer
  AWS_SECRET_ACCESS_KEY: ${S3_WRITER_SECRET:?set it in .env}
  AWS_EC2_METADATA_DISABLED: "true"
  # Docker passes an office's proxy on to containers, and it cannot reach the other services.
  NO_PROXY: &direct s3,prefect,127.0.0.1,localhost
  no_proxy: *direct

services:
  postgres:
    image: postgres:17-bookworm
    restart: unless-stopped
    command: [postgres, -h, 0.0.0.0, -p, "5432"]
    environment:
      PGDATA: /var/lib/postgresql/data
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --port=5432, --username=prefect]
      interval: 5s
      retries: 20

  prefect:
    <<: *image
    build: ..
    pull_policy: build
    command: [prefect, server, start, --host=0.0.0.0, --port=4200]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set it in .env}
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/prefect
      PREFECT_SERVER_UI_API_URL: /api
      NO_PROXY: *direct
      no_proxy: *direct
    ports: ["127.0.0.1:4200:4200"]
    networks: [default, database]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 10s
      retries: 30

  # The master, volume server and filer check no credentials, so they listen inside this container alone.
  s3:
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    command:
      - server
      - -dir=/data
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.telemetry=false
      - -master.volumeSizeLimitMB=1024
      - -master.port=9333
      - -volume.port=8080
      - -filer.port=8888
      - -volume.max=0
      - -volume.preStopSeconds=0
      - -s3
      - -s3.port=8333
      - -s3.ip.bind=0.0.0.0
      - -s3.config=/etc/identities.json
      - -s3.port.iceberg=0
      - -s3.port.lance=0
    configs: [{source: identities, target: /etc/identities.json}]
    volumes: ["s3:/data"]
    ports: ["127.0.0.1:8333:8333"]
    networks: [default]

  bucket:
    <<: *image
    restart: on-failure
    command: [python, /opt/infra/bucket.py, "s3://maps/store", "--reader=${READERS:-*}"]
    environment:
      <<: *writer
      AWS_ACCESS_KEY_ID: admin
      AWS_SECRET_ACCESS_KEY: ${S3_ADMIN_SECRET:?set it in .env}
    networks: [default]
    depends_on: [s3]

  # Whoever reaches the scheduler can run code on the workers, so it is on a network of its own.
  dask-scheduler:
    <<: *image
    command: [dask, scheduler, --host=0.0.0.0, --port=8786, --no-dashboard, "--dashboard-address=127.0.0.1:0"]
    networks: [dask]

  dask-worker:
    <<: *image
    command:
      - dask
      - worker
      - tcp://dask-scheduler:8786
      - --nthreads=1
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
      - --memory-limit=${WORKER_MEMORY:-4GB}
    environment: *writer
    deploy:
      replicas: ${WORKERS:-2}
    networks: [default, dask]
    depends_on: [dask-scheduler]

  # Registers the deployments, and carries out their flow runs.
  worker:
    <<: *image
    command:
      - malariacube
      - serve
      - /project/run.toml
      - --store=s3://maps/store
      - --scheduler=tcp://dask-scheduler:8786
      - --cron=${CRON:-0 2 1 7 *}
      - --set=gate.enabled=true
    environment:
      <<: *writer
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set it in .env}
      MALARIACUBE_PUBLIC_ENDPOINT: ${PUBLIC_ENDPOINT:-http://127.0.0.1:8333}
    volumes: ["${PROJECT:?set it in .env}:/project:ro"]
    networks: [default, dask]
    depends_on:
      prefect: {condition: service_healthy}
      bucket: {condition: service_completed_successfully}
      dask-scheduler: {condition: service_started}

configs:
  identities:
    content: |
      {"identities": [
        {"name": "admin", "actions": ["Admin", "Read", "Write", "List"],
         "credentials": [{"accessKey": "admin", "secretKey": "${S3_ADMIN_SECRET:?set it in .env}"}]},
        {"name": "writer", "credentials": [{"accessKey": "writer", "secretKey": "${S3_WRITER_SECRET:?set it in .env}"}]},
        {"name": "reader", "credentials": [{"accessKey": "reader", "secretKey": "${S3_READER_SECRET:-${S3_WRITER_SECRET}}"}]},
        {"name": "anonymous"}
      ]}

networks:
  default: {}
  database: {internal: true}
  dask: {internal: true}

volumes:
  postgres: {}
  s3: {}
