"""The alerts for the doctor's findings, in promtool's virtual time."""

import json
import re

from rig import ROOT

from braid_lab.system import run

ALERTS = ROOT / "config" / "prometheus" / "alerts.yml"


def check(tmp_path, cases):
    """A case is a series, its value each minute, a time, and how many alerts fire then."""
    tests = [
        {
            "interval": "1m",
            "input_series": [{"series": series, "values": values}],
            "promql_expr_test": [
                {
                    "expr": 'count(ALERTS{alertstate="firing"}) or vector(0)',
                    "eval_time": when,
                    "exp_samples": [{"labels": "{}", "value": firing}],
                }
            ],
        }
        for series, values, when, firing in cases
    ]
    file = tmp_path / "test.yml"
    file.write_text(json.dumps({"rule_files": [str(ALERTS)], "tests": tests}))
    assert "SUCCESS" in run(["promtool", "test", "rules", file])


def test_every_kind_of_fault_has_one_alert(tmp_path):
    header = (ROOT / "controlplane/core/base/faults.h").read_text()
    kinds = re.findall(r"\bX\((\w+)\)", header.partition("enum fault_kind")[0])
    assert "link_lost" in kinds and "drained" in kinds
    series = [f'braid_faults{{kind="{kind}"}}' for kind in kinds if kind != "drained"]
    series += ["braid_link_lossy", "braid_link_slow"]
    check(tmp_path, [(each, f"{on}x9", "5m", on) for each in series for on in (0, 1)])


def test_a_drain_alerts_after_a_day(tmp_path):
    drained = 'braid_faults{kind="drained"}'
    check(
        tmp_path,
        [
            (drained, "1x1500", "23h", 0),
            (drained, "1x700 _x30 1x770", "25h", 1),
            (drained, "1x700 0x30 1x770", "25h", 0),
        ],
    )
