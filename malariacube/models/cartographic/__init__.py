"""The cartographic model: P. falciparum prevalence from survey points alone, over space and time.

Unlike `joint` and `yearly`, it sees no counts and no units. Incidence follows from prevalence.
"""
