"""Write a region's layers as `store.region.Region` reads them: each distinct array once."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from malariacube.store.checkpoint import Output
from malariacube.store.folder import as_npy
from malariacube.store.region import FACTORS


@dataclass
class LayerFiles:
    """`stored`, `scaled` and `between` each give an entry, which `assign` gives to some years of a layer."""

    output: Output
    index: dict[str, dict[int, str]] = field(default_factory=dict)
    spare: dict[str, float] = field(default_factory=dict)
    """The value of the pieces that a file leaves out."""
    derived: dict[str, dict[str, Any]] = field(default_factory=dict)
    _factors: list[np.ndarray] = field(default_factory=list)
    _entries: dict[tuple, str] = field(default_factory=dict)

    def assign(self, layer: str, years: Iterable[int], entry: str) -> None:
        self.index.setdefault(layer, {}).update(dict.fromkeys(years, entry))

    def stored(self, values: np.ndarray, at_risk: np.ndarray | None = None) -> str:
        """With `at_risk`, the other pieces are left out."""
        kept = values if at_risk is None else values[at_risk]
        content = as_npy(kept)
        key = "stored", at_risk is None, hashlib.sha256(content).digest()
        if key not in self._entries:
            file = self._entries[key] = f"layers/{len(self._entries)}.npy"
            self.output.write(file, content)
            if at_risk is not None:
                self.spare[file] = float(kept.mean()) if len(kept) else 0.0
        return self._entries[key]

    def scaled(self, file: str, factors: np.ndarray) -> str:
        """A file's values, times a factor for each unit's own land."""
        if (factors == 1).all():
            return file
        key = "scaled", file, factors.tobytes()
        if key not in self._entries:
            self._derive(key, {"scaled": file, "factors": len(self._factors)})
            self._factors.append(factors)
        return self._entries[key]

    def between(self, before: str, after: str, along: float) -> str:
        if before == after:
            return before
        key = "between", before, after, along
        if key not in self._entries:
            self._derive(key, {"between": [before, after], "along": along})
        return self._entries[key]

    def finish(self) -> dict[str, Any]:
        """What the region's index has to say of them."""
        if self._factors:
            self.output.write(FACTORS, as_npy(np.array(self._factors)))
        return {"layers": self.index, "derived": self.derived}

    def _derive(self, key: tuple, recipe: dict[str, Any]) -> None:
        entry = self._entries[key] = f"derived {len(self._entries)}"
        self.derived[entry] = recipe
