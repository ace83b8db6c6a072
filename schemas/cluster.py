"""Where a run's jobs are carried out. None of this changes a result."""

from typing import Self

from pydantic import ByteSize, Field, model_validator

from malariacube.schemas.base import Block, Location, Positive


class TlsSettings(Block):
    """The PEM files with which the run and a `tls://` scheduler prove themselves to each other."""

    ca: Location
    """The certificate of the authority that signed the cluster's certificates."""
    certificate: Location
    """This client's certificate."""
    key: Location
    """This client's private key."""


class ClusterSettings(Block):
    """The Dask cluster."""

    scheduler: str | None = None
    """The address of a running scheduler. Without it, the run starts a cluster on this machine."""
    workers: int | None = Field(None, ge=1)
    """Worker processes of the local cluster. By default, one for each core that has 1 GB, up to eight."""
    worker_memory: ByteSize | None = Field(None, ge=256_000_000)
    """The memory of each local worker, such as `"4GB"`; one that outgrows it is restarted.
    By default, an equal share of the machine's, or of the container's limit."""
    wait_seconds: Positive = 600
    """How long to wait for a running scheduler to have a worker."""
    tls: TlsSettings | None = None
    """Encrypts and authenticates the connection to the scheduler."""

    @model_validator(mode="after")
    def _tls_is_used(self) -> Self:
        if self.tls and not (self.scheduler or "").startswith("tls://"):
            raise ValueError("`tls` needs a `scheduler` whose address starts with tls://")
        return self
