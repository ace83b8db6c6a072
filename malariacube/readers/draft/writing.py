"""Write drafted settings as TOML that a person can edit."""

from collections.abc import Iterable
from typing import Any

import tomli_w


def block(title: str, values: dict[str, Any]) -> str:
    return "".join(f"{line}\n" for line in (title, *(_pair(*item) for item in values.items())) if line)


def _pair(key: str, value: Any) -> str:
    """One line of TOML."""
    start = tomli_w.dumps({key: 0}).removesuffix("0\n")
    if isinstance(value, dict):
        return f"{start}{{ {', '.join(_pair(*item) for item in value.items())} }}"
    if isinstance(value, list):
        return f"{start}[{', '.join(_pair('item', item).removeprefix('item = ') for item in value)}]"
    return tomli_w.dumps({key: value}).strip()


def comments(lines: Iterable[str]) -> str:
    """A file's or a column's name may hold a line break, which must not end the comment."""
    return "".join("# " + "".join(letter if letter.isprintable() else " " for letter in line) + "\n" for line in lines)
