"""`./run bench --tables`"""

import json

import pytest
from bench import tables
from bench.report import Report


def test_only_the_last_runs_parts_are_printed(tmp_path):
    report = Report()
    report.add("  transit | shaped", 0.88871, "x l3fwd", at_least=0.5, beside="0.88 to 0.90")
    report.add("outage", 12900.4, "ms")
    for part in "failover", "speed":
        record = tables.RunRecord(tmp_path, [part])
        (tmp_path / f"{part}.json").write_text(json.dumps(report.rows))
        record.add(part, "A title.")

    origin, *rest = tables.markdown(tmp_path).splitlines()
    assert origin.startswith("From `./run bench speed`, begun at ")
    assert list(filter(None, rest)) == [
        "## speed",
        "A title.",
        "| Case | Result | Notes |",
        "|---|---|---|",
        "| transit \\| shaped | 0.889 x l3fwd | 0.88 to 0.90 |",
        "| outage | 12,900 ms |  |",
    ]


def test_a_folder_without_a_run_is_refused(tmp_path):
    with pytest.raises(SystemExit, match="holds no run"):
        tables.markdown(tmp_path)
