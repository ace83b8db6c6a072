"""The flags of the unit table, in words."""

from malariacube.report.language import Language

_FLAGS = {
    "unraked": "Partly or wholly under no official total",
    "masked": "Reports no malaria",
    "above_ceiling": "More cases than the model allows",
    "class_estimate": "Rests on endemicity classes, not on reports",
    "assumed_fatality": "Deaths rest on an assumed fatality",
    "implausible_fatality": "Deaths imply an implausible fatality",
}


def flag_in_words(flag: str, language: Language) -> str:
    return language.translate(_FLAGS[flag]) if flag in _FLAGS else language.term(flag).replace("_", " ")
