import re

import pytest

from malariacube.readers.vocabulary import VOCABULARY, pattern, says


def terms(table=VOCABULARY, prefix=""):
    for name, entry in table.items():
        if all(isinstance(words, str) for words in entry.values()):
            yield prefix + name, entry
        else:
            yield from terms(entry, f"{prefix}{name}.")


def test_every_term_has_all_five_languages_and_matches_no_empty_text():
    for name, entry in terms():
        assert name.startswith("place.") or set(entry) >= {"en", "fr", "pt", "es", "id"}, name
        assert not re.fullmatch(pattern(name), ""), name


@pytest.mark.parametrize(
    ("text", "term"),
    [
        ("Cases (95% CI)", "percent"),
        ("Casos por centro de salud", "denominator"),
        ("Cases 01/10/2020", "denominator"),
        ("Area in square miles", "thousands"),
        ("1'000 cases", "thousands"),
        ("Spaces are thousands separators", "thousands"),
        ("Over 2 million nets were given out", "millions"),
    ],
)
def test_words_that_only_look_like_a_term(text, term):
    assert not says(text, term)
