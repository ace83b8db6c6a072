"""The keys under which stages declare their jobs and return their results."""

from typing import NamedTuple

Tile = tuple[int, int]


class PlanKey(NamedTuple):
    region: str
    species: str
    fold: str = ""
    """Which rows validation has hidden. It is empty for the run's own maps."""

    def __str__(self) -> str:
        return ", ".join(filter(None, (f"region {self.region}", self.species, self.fold)))


class FitKey(NamedTuple):
    plan: PlanKey
    year: int | None
    """None for a fit that serves every year."""

    def __str__(self) -> str:
        return str(self.plan) if self.year is None else f"{self.plan}, {self.year}"


class ReplicateKey(NamedTuple):
    fit: FitKey
    members: range

    def __str__(self) -> str:
        return f"{self.fit}, members {self.members.start}–{self.members.stop - 1}"


class BatchKey(NamedTuple):
    plan: PlanKey
    members: range

    def __str__(self) -> str:
        return f"{self.plan}, members {self.members.start}–{self.members.stop - 1}"


class LandKey(NamedTuple):
    plan: PlanKey
    tiles: tuple[Tile, ...]

    def __str__(self) -> str:
        return f"{self.plan}, shards from {self.tiles[0]}"


class ShardKey(NamedTuple):
    tile: Tile
    species: str

    def __str__(self) -> str:
        return f"shard {self.tile}, {self.species}"
