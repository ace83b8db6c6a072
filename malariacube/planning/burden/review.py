"""What can be found wrong with these blocks before any map is fitted."""

from malariacube.features.deaths.plan import DeathsPlan
from malariacube.features.severe.estimates import severe_measure
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plans, regions_of
from malariacube.readers.inputs import Inputs


def review_burden(ledger: Ledger, inputs: Inputs, plans: Plans) -> None:
    """Report what is wrong before any map is fitted."""
    if not ledger.findings.problems:  # a faulty row would be reported again as a missing one
        for deaths_plan in deaths_plans(inputs, plans).values():
            deaths_plan.review(ledger.findings)
        severe_measure(inputs, list(regions_of(plans).values()), ledger.findings)


def deaths_plans(inputs: Inputs, plans: Plans) -> dict[str, DeathsPlan]:
    return {
        key.region: DeathsPlan(inputs, plan)
        for key, plan in plans.items()
        if key.species == "pf" and inputs.settings.deaths
    }
