"""The cartographic model: prevalence from survey points alone, over space and time."""
