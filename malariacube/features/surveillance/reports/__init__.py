"""From raw surveillance reports to estimates of cases."""
