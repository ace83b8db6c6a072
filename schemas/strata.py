"""Settings of a district plan: strata, trends and the rules that say which districts get what."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from malariacube.schemas.base import Block, Positive, Species, UnitId, rising
from malariacube.schemas.files import TableFile

FEWEST_TREND_YEARS = 5
"""With fewer, one odd year is in half of the pairs of years or more, and so moves their median slope."""
_FOUR_NAMES = ("very low", "low", "moderate", "high")


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _per_person(breaks: tuple[float, ...]) -> tuple[float, ...]:
    if breaks[-1] > 5:
        raise ValueError("give cases per person-year, such as 0.1 for 100 per 1,000")
    return breaks


def _fractions(breaks: tuple[float, ...]) -> tuple[float, ...]:
    if breaks[-1] >= 1:
        raise ValueError("give fractions, such as 0.1 for 10%, or 0.0005 for 50 per 100,000")
    return breaks


Breaks = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=7), AfterValidator(rising)]
Rate = Literal["incidence", "prevalence", "mortality"]
Texts = Annotated[tuple[UnitId, ...], BeforeValidator(_as_list), Field(min_length=1)]


class Criterion(Block):
    """One test of a district. Give one of `metric`, `season`, `column` and `stratum`."""

    metric: str | None = None
    """A metric of the unit table in its stored unit, averaged over the strata's years; or `trend`."""
    season: Literal["cases", "rain"] | None = None
    """The largest share of the year's cases or rain that falls in `months` months in a row. It needs `[months]`."""
    months: Literal[3, 4, 5] = 4
    """How many months `season` spans."""
    column: str | None = None
    """A column of `strata.table`."""
    stratum: Texts | None = None
    """The strata that pass."""
    at_least: float | None = None
    """The lowest value that passes."""
    below: float | None = None
    """The lowest value that is too high."""
    one_of: Texts | None = None
    """The texts of a `column` that pass, in any case."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        subjects = [self.metric, self.season, self.column, self.stratum, getattr(self, "any", None)]
        if sum(subject is not None for subject in subjects) != 1:
            raise ValueError("give exactly one of `metric`, `season`, `column`, `stratum` and `any`")
        limits = [limit for limit in (self.at_least, self.below) if limit is not None]
        if self.one_of and (limits or not self.column):
            raise ValueError("`one_of` goes with a `column`, and without `at_least` and `below`")
        if bool(self.metric or self.season or self.column) != bool(limits or self.one_of):
            raise ValueError(
                "a `metric`, `season` or `column` needs `at_least` or `below`, and nothing else takes them"
            )
        if len(limits) == 2 and limits[0] >= limits[1]:
            raise ValueError("`at_least` must be less than `below`")
        if (self.season or (self.metric or "").startswith("prevalence")) and any(limit > 1 for limit in limits):
            raise ValueError("give a fraction, such as 0.6 for 60%")
        if (self.metric or "").startswith(("incidence", "mortality")) and limits:
            _per_person(tuple(limits))
        return self


class Condition(Criterion):
    """One test of a district, or several of which any will do."""

    any: Annotated[tuple[Criterion, ...], Field(min_length=1)] | None = None
    """Tests of which one must pass."""

    @property
    def criteria(self) -> tuple[Criterion, ...]:
        return self.any or (self,)


class Rule(Block):
    """An intervention, and the districts that qualify for it."""

    name: str = Field(min_length=1)
    """What the intervention is called."""
    when: tuple[Condition, ...] = Field(min_length=1)
    """The conditions, all of which must hold."""
    species: Species | None = None
    """Whose metrics, strata and season are meant. By default, the run's first."""
    unit_cost: Positive | None = None
    """What it costs for each person or child covered, in any currency."""
    cost_per: Literal["person", "child"] = "person"
    """Whom `unit_cost` is for. A child is under five."""


class StrataSettings(Block):
    """Sort the units into strata within each replicate, and give their trends."""

    years: tuple[int, int] | None = None
    """The first and last year whose rates are averaged. By default, the run's last three."""
    by: Annotated[tuple[Rate, ...], BeforeValidator(_as_list), Field(min_length=1)] = ("incidence",)
    """The rate that is classified. With several, a unit's score is the number of their breaks that it reaches."""
    incidence: Annotated[Breaks, AfterValidator(_per_person)] = (0.1, 0.25, 0.45)
    """Where each stratum but the first begins, in cases per person-year. The default is WHO's."""
    prevalence: Annotated[Breaks, AfterValidator(_fractions)] = (0.01, 0.1, 0.35)
    """The same for prevalence, as a fraction. The default is WHO's."""
    mortality: Annotated[Breaks, AfterValidator(_fractions)] | None = None
    """The same for malaria deaths per person-year."""
    score: Breaks | None = None
    """The same for the score. By default a unit takes the mean of its rates' classes, and a half goes up."""
    names: tuple[Annotated[str, Field(min_length=1)], ...] | None = None
    """From the lowest stratum. Four are by default very low, low, moderate and high; any other number are numbered."""
    sure: float = Field(0.8, gt=0, le=1)
    """A district is too close to call if its most likely stratum has a lower probability."""
    trend_years: tuple[int, int] | None = None
    """The first and last year of the trend, which needs five. By default, the five that end with `years`."""
    table: TableFile | None = None
    """Your own columns, for rules: `unit_id`, and any others. A unit with no value takes its parent's."""
    rules: tuple[Rule, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.by)) < len(self.by):
            raise ValueError("`by` names a rate twice")
        if "mortality" in self.by and not self.mortality:
            raise ValueError("mortality has no default breaks, so give `mortality`")
        counts = [len(breaks) for breaks in self.breaks.values()]
        if self.score and (len(counts) == 1 or self.score[-1] > sum(counts)):
            raise ValueError("`score` needs several rates in `by`, and cannot pass the number of all their breaks")
        if len(set(counts)) > 1 and not self.score:
            raise ValueError("the rates in `by` have unequal numbers of breaks, so give `score`")
        if self.names and not len(self.names) == len(set(self.names)) == len(self.score_breaks) + 1:
            raise ValueError(f"`names` needs {len(self.score_breaks) + 1} different names, one for each stratum")
        if self.trend_years and self.trend_years[1] - self.trend_years[0] + 1 < FEWEST_TREND_YEARS:
            raise ValueError(f"`trend_years` must span {FEWEST_TREND_YEARS} years, or one odd year would decide it")
        if len({rule.name for rule in self.rules}) < len(self.rules):
            raise ValueError("each rule needs a name of its own")
        if unknown := {name for criterion in self.criteria for name in criterion.stratum or ()} - set(self.strata):
            raise ValueError(f"a rule names the stratum {min(unknown)}; the strata are {', '.join(self.strata)}")
        if any(criterion.column for criterion in self.criteria) and not self.table:
            raise ValueError("a rule names a `column`, so give the `table` that has it")
        return self

    @property
    def breaks(self) -> dict[str, tuple[float, ...]]:
        return {rate: getattr(self, rate) for rate in self.by}

    @property
    def score_breaks(self) -> tuple[float, ...]:
        return self.score or tuple((step + 0.5) * len(self.by) for step in range(len(self.breaks[self.by[0]])))

    @property
    def strata(self) -> tuple[str, ...]:
        count = len(self.score_breaks) + 1
        return self.names or (_FOUR_NAMES if count == 4 else tuple(str(number + 1) for number in range(count)))

    @property
    def criteria(self) -> list[Criterion]:
        return [criterion for rule in self.rules for condition in rule.when for criterion in condition.criteria]

    def averaged_years(self, run_years: tuple[int, int]) -> range:
        first, last = self.years or (max(run_years[1] - 2, run_years[0]), run_years[1])
        return range(first, last + 1)

    def trend_span(self, run_years: tuple[int, int]) -> range:
        """Empty if the run is too short for a trend."""
        last = self.trend_years[1] if self.trend_years else self.averaged_years(run_years)[-1]
        first = self.trend_years[0] if self.trend_years else last - FEWEST_TREND_YEARS + 1
        return range(first, last + 1) if first >= run_years[0] else range(0)
