"""What differs between the inputs and settings of two runs."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

_NO_EFFECT = ("store", "cluster", "gate", "report")


def changed_inputs(old: Mapping[str, str], new: Mapping[str, str]) -> dict[str, str]:
    """`changed`, `added` or `removed`, by path. A file that has only moved is none of these."""
    changes = {path: "changed" for path in old if new.get(path, old[path]) != old[path]}
    changes |= {path: "added" for path in new if path not in old and new[path] not in old.values()}
    return changes | {path: "removed" for path in old if path not in new and old[path] not in new.values()}


def changed_settings(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """The old and the new value by dotted name, of all that can change a result."""
    before, after = (dict(_flat({k: v for k, v in side.items() if k not in _NO_EFFECT})) for side in (old, new))
    pairs = {name: (before.get(name), after.get(name)) for name in before | after}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


def in_words(inputs: Mapping[str, str], settings: Mapping[str, tuple[Any, Any]]) -> list[str]:
    lines = [f"{path} was {change}" for path, change in inputs.items()]
    return lines + [f"{name} went from {_shown(old)} to {_shown(new)}" for name, (old, new) in settings.items()]


def _shown(value: Any) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)


def _flat(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flat(item, f"{name}.{key}" if name else key)
    else:
        yield name, value
