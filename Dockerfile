# One image for `serve`, the Prefect server and Dask, which must all run the same versions.
FROM python:3.11-slim-bookworm AS build
# A compiler, for any dependency that has no wheel for the platform.
# hadolint ignore=DL3008
RUN apt-get update \
 && apt-get install --yes --no-install-recommends g++ make \
 && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY pyproject.toml requirements.txt README.md LICENSE ./
COPY malariacube malariacube
COPY flows flows
COPY tasks tasks
COPY schemas schemas
# As constraints, the pins bring in none of the development tools.
RUN python -m venv /opt/malariacube \
 && /opt/malariacube/bin/pip install --no-cache-dir --constraint requirements.txt .

FROM python:3.11-slim-bookworm
# rasterio's wheel links to libexpat.
# hadolint ignore=DL3008
RUN apt-get update \
 && apt-get install --yes --no-install-recommends libexpat1 \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 10001 --user-group --create-home malariacube
COPY --from=build /opt/malariacube /opt/malariacube
COPY infra/bucket.py /opt/infra/
COPY infra/policies /opt/infra/policies
ENV PATH=/opt/malariacube/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/home/malariacube/.cache/numba \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    PJRT_NPROC=1 \
    DASK_DISTRIBUTED__WORKER__MEMORY__TARGET=False \
    DASK_DISTRIBUTED__WORKER__MEMORY__SPILL=False \
    DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False \
    DO_NOT_TRACK=1 \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/malariacube/ui
USER 10001:10001
WORKDIR /home/malariacube
# Compiles the numba kernels, so that a new worker need not.
RUN python -c "import malariacube.flows.release, malariacube.tasks.warm"
CMD ["malariacube", "--help"]
