"""From a release to a district plan: strata, trends, rules for interventions, and the workbook."""
