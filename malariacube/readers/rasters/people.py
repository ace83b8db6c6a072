"""What the name of a raster of people says of their sex and age."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from malariacube.readers.vocabulary import pattern, says, words_of

_CODED = re.compile(r"\b(?:([fmt]) (\d\d?)|a(\d{3}) ?(?:\d{3}|plus)([bfm])t)\b(?! (?:min|sec|km|m)\b)")
"""As WorldPop's "f_05" and GPW's "a005_009ft"."""
_AGE = pattern("age")
_RANGE = rf"{_AGE} ?(\d\d?) (?:to )?\d\d?|(\d\d?) (?:to |a )?\d\d? ?{_AGE}|(15) (?:24|49|64)|(00) [01]4|(\d\d?) ?plus"
_AGES = re.compile(rf"\b(?:{_RANGE})\b")
_AGE_GROUP = re.compile(rf"\b{pattern('age_group')}\b")
_YOUNGEST_OF_OLDEST = 15


class Group(NamedTuple):
    sex: str = ""
    """`f`, `m`, or empty for both."""
    ages: str = ""
    """As they are written, or empty for all."""
    first_age: int | None = None


def group_named(name: str) -> Group:
    words = words_of(name)
    if coded := _CODED.search(words):
        sex = coded[1] or coded[4]
        return Group(sex * (sex in "fm"), coded[2] or coded[3], int(coded[2] or coded[3]))
    sexes = [sex for sex, term in (("f", "female"), ("m", "male")) if says(name, term) or f" t {sex} " in f" {words} "]
    sex = sexes[0] if len(sexes) == 1 else ""
    if ages := _AGES.search(words):
        return Group(sex, ages[0], int(next(filter(None, ages.groups()))))
    return Group(sex, " ".join(_AGE_GROUP.findall(words)))


def are_separate(groups: Sequence[Group]) -> bool:
    """Whether several groups have nobody in common, as far as their names can show."""
    by_sex = {bool(group.sex) for group in groups}
    by_age = {bool(group.ages) for group in groups}
    are_in_steps = all(group.first_age is not None for group in groups if group.ages)
    are_distinct = len({(group.sex, group.first_age) for group in groups}) == len(groups) > 1
    return are_distinct and are_in_steps and len(by_sex) == len(by_age) == 1


def are_everyone(groups: Sequence[Group]) -> bool:
    """Whether they are both sexes, each of all ages or of the same steps from birth to adulthood."""
    ages = defaultdict(set)
    for group in groups:
        for sex in group.sex or "fm":
            ages[sex].add(group.first_age if group.first_age is not None else group.ages)
    if ages["f"] != ages["m"]:
        return False
    steps = [age for age in ages["f"] if isinstance(age, int)]
    if steps:
        return min(steps) == 0 and max(steps) >= _YOUNGEST_OF_OLDEST
    return "" in ages["f"]
