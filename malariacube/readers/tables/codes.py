"""Codes that a table writes otherwise than the boundaries do: beside a name, or changed by one rule."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

_CODE = r"[A-Za-z]{0,4}[-.]?\d[\d._-]*(?<![.-])"
_CODE_FIRST = re.compile(rf"[\[(]?(?P<code>{_CODE})[\])]?(?:\s*[-–:.|_]\s*|\s+)(?P<name>[^\W\d].*)")
_CODE_LAST = re.compile(rf"(?P<name>[^\W\d].*?)\s*(?:[\[(]|[-–:|]\s|\s(?=\S{{4}}))(?P<code>{_CODE})[\])]?")
_MOST = 0.9  # of the codes; a few may have no boundary under any rule
_LEAST_DIGITS = 4
_SAMPLE = 5


class Rule(NamedTuple):
    words: str
    """What the table's codes are, as in "the boundaries' without their last digit". Empty if they are the same."""
    ids: dict[str, str]
    """The boundary's id for each code that the rule joins."""


def code_and_name(text: str) -> tuple[str, str]:
    """Of a cell such as "1101 Ambara" or "Ambara (D1)". Any other has no name."""
    match = len(text) < 200 and (_CODE_FIRST.fullmatch(text) or _CODE_LAST.fullmatch(text))
    return (match["code"], match["name"]) if match else (text, "")


def joining_rule(codes: Collection[str], ids: Collection[str], *, is_whole_column: bool = True) -> Rule | None:
    """The one rule that joins nearly all the codes, each to an id of its own.

    Lost noughts leave the other codes as they were. Any other rule must be of the whole column.
    """
    codes = sorted(set(codes))
    rules = [_by_key("", codes, ids, str, str)]
    rules.append(_by_key("the boundaries' but for leading noughts", codes, ids, _without_noughts, _without_noughts))
    is_row_count = set(codes) == {str(number) for number in range(1, len(codes) + 1)}
    if is_whole_column and len(codes) > 1 and not is_row_count and all(re.search(r"\d", code) for code in codes):
        rules += _other_rules(codes, set(ids))
    most = max(len(rule.ids) for rule in rules)
    best = [rule for rule in rules if len(rule.ids) == most]
    is_clear = not best[0].words or all(rule.ids == best[0].ids for rule in best)
    return best[0] if most and most >= _MOST * len(codes) and is_clear else None


def _other_rules(codes: list[str], ids: set[str]) -> Iterator[Rule]:
    yield _by_key("the boundaries' without their last digit", codes, ids, str, _without_last_digit)
    yield _by_key("the boundaries' with one more digit at the end", codes, ids, _without_last_digit, str)
    sample = codes[:: len(codes) // _SAMPLE + 1]
    starts = {known.removesuffix(code) for code in sample for known in ids if known.endswith(code)}
    for prefix in sorted({*starts, *(start.rstrip("0") for start in starts)} - {""}):
        if all(known.startswith(prefix) for known in ids):
            yield _by_key(f"the boundaries' without {prefix} in front", codes, ids, _without_noughts, _after(prefix))
    for prefix in sorted({code.removesuffix(known) for code in sample for known in ids if code.endswith(known)} - {""}):
        if all(code.startswith(prefix) for code in codes) and min(map(len, ids)) > 1:
            yield _by_key(f"the boundaries' with {prefix} in front", codes, ids, _after(prefix), _without_noughts)


def _by_key(
    words: str, codes: list[str], ids: Collection[str], of_code: Callable[[str], str], of_id: Callable[[str], str]
) -> Rule:
    """A key that two codes or two ids share joins nothing."""
    code_keys = Counter(map(of_code, codes))
    id_keys = Counter(map(of_id, ids))
    id_of = {of_id(known): known for known in ids}
    keys = {code: key for code in codes if (key := of_code(code))}
    return Rule(words, {code: id_of[key] for code, key in keys.items() if code_keys[key] == id_keys[key] == 1})


def _without_noughts(code: str) -> str:
    return code.lstrip("0")


def _without_last_digit(code: str) -> str:
    return code[:-1] if len(code) > _LEAST_DIGITS and code.isdecimal() else ""


def _after(prefix: str) -> Callable[[str], str]:
    return lambda code: code.removeprefix(prefix).lstrip("0")
