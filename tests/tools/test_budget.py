"""How `./run budget` reads a profile, and judges a count."""

import json

import pytest
from bench.budget import BUDGET, CASES, costs, judge

PROFILE = """\
events: Ir
ob=braid-dataplane
fn=seal_push
10 7
cob=libIPSec_MB.so
cfn=encrypt
calls=1 0
11 500
12 3
ob=libIPSec_MB.so
fn=encrypt
0 500
totals: 510
"""


def test_a_call_counts_only_for_the_function_that_is_called():
    assert list(costs(PROFILE)) == [
        ("braid-dataplane", "seal_push", 7),
        ("braid-dataplane", "seal_push", 3),
        ("libIPSec_MB.so", "encrypt", 500),
    ]


@pytest.mark.parametrize(
    "counted, allowed, passes",
    [(209, 200, True), (211, 200, False), (150, 200, True), (0, 200, False), (200, None, False)],
)
def test_a_count_passes_up_to_five_percent_over(counted, allowed, passes):
    assert judge(counted, allowed)[0] == passes


def test_the_file_has_just_the_cases_that_are_counted():
    assert set(json.loads(BUDGET.read_text())["instructions"]) == set(CASES)
