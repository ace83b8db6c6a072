"""The first three tests are the examples of Weiss et al. (2019, 1.2.4), for 2010–2015."""

import numpy as np

from malariacube.geo.tree import Tree
from malariacube.models.maps.mask import zero_mask

_ = np.nan


def masked(*rows, zeros_needed=1, at_risk=1.0, **options):
    """Each row is the child of the one before."""
    cases, tree = np.array(rows, float), Tree(np.arange(len(rows)) - 1)
    return zero_mask(cases, np.full(cases.shape, at_risk), tree, zeros_needed, **options).astype(int).tolist()


def test_goa_with_a_later_case_is_not_masked():
    assert masked([_, 0, _, _, 0, 0.1]) == [[0, 0, 0, 0, 0, 0]]


def test_goa_with_no_later_report_is_masked_from_its_first_zero():
    assert masked([_, 0, _, _, 0, _]) == [[0, 1, 1, 1, 1, 1]]


def test_goa_with_a_last_zero_is_masked_from_its_first_zero():
    assert masked([_, 0, _, _, 0, 0]) == [[0, 1, 1, 1, 1, 1]]


def test_a_final_run_may_need_three_zeros():
    assert masked([0, 5, 0, _, 0], zeros_needed=3) == [[0, 0, 0, 0, 0]]
    assert masked([0, 5, 0, 0, 0], zeros_needed=3) == [[0, 0, 1, 1, 1]]


def test_isolated_zeros_are_masked_on_request():
    assert masked([3, 0, 5], isolated=True) == [[0, 1, 0]]


def test_a_unit_is_not_masked_while_its_child_has_cases():
    assert masked([0, 0, 0], [_, 2, _]) == [[0, 0, 1], [0, 0, 1]]


def test_a_zero_from_having_nobody_at_risk_masks_nothing():
    assert masked([0, 0, 0], at_risk=0.0) == [[0, 0, 0]]
