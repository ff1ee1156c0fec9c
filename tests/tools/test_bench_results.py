"""The page that `./run bench` writes, and how its run resumes."""

import re
import time

import pytest
from bench.parts import PAGE, PARTS
from bench.report import Skipped
from bench.results import Cases, Record, attempt, commit
from rig import ROOT

from braid_lab.system import run

ORIGIN = {"commit": "abc", "processor": "2 cores of Z80", "kernel": "6.1"}
PLAN = {"speed": Cases("Fast.", ["transit"]), "field": Cases("Far.", ["lossy", "lte", "steady"])}


def bench(folder, measure, **origin):
    record = Record(folder / "results", "./run bench", PLAN, {**ORIGIN, **origin}, resume=True)
    for part in PLAN:
        record.measure(part, measure)
    return record


def troubled(report, case):
    if case == "transit":
        report.add("a | b", 88.871, "Mpps", 0.5, peers={"l3fwd": 100}, ratio=0.8887, trials=3)
    elif case == "lossy":
        report.add("half of it", 1, "s")
        raise SystemExit("no\nroute")
    elif case == "lte":
        raise Skipped("no traces")
    else:
        report.add("outage", 12900.4, "ms")
        report.add("  share", 95, "%", beside="seed 1")


def test_the_page_has_each_figure_beside_its_peers_and_says_what_is_missing(tmp_path):
    record = bench(tmp_path, troubled)
    _, origin, _, _, *rest = filter(None, record.page.read_text().splitlines())
    assert re.fullmatch(r"Measured on [\d-]+ at commit abc, on 2 .* Z80 with Linux 6.1.", origin)
    assert rest == [
        "## speed",
        "Fast.",
        "| Case | braid | Compared with | Ratio | Trials |",
        "|---|---|---|---|---|",
        "| a \\| b | 88.9 Mpps | l3fwd: 100 Mpps | 0.89 | 3 |",
        "## field",
        "Far.",
        "| Case | braid | Trials | Notes |",
        "|---|---|---|---|",
        "| outage | 12,900 ms | 1 |  |",
        "| … share | 95% | 1 | seed 1 |",
        "**The case `lossy` failed:** SystemExit: no route",
        "The case `lte` was skipped: no traces.",
    ]
    assert [record.failed(part) for part in PLAN] == [[], ["lossy"]]


def test_a_second_run_does_only_what_is_missing(tmp_path):
    bench(tmp_path, troubled)
    cases = []
    record = bench(tmp_path, lambda report, case: cases.append(case))
    assert cases == ["lossy", "lte"] and not record.failed("field")
    assert "88.9 Mpps" in record.page.read_text()


def test_an_interrupted_run_keeps_what_it_has(tmp_path):
    def interrupted(report, case):
        if case != "transit":
            raise KeyboardInterrupt
        troubled(report, case)

    with pytest.raises(KeyboardInterrupt):
        bench(tmp_path, interrupted)
    page = (tmp_path / "results.md").read_text()
    assert "88.9 Mpps" in page and "`steady` has not run" in page


@pytest.mark.parametrize("key", ORIGIN)
def test_results_of_another_origin_are_not_mixed_in(tmp_path, key):
    bench(tmp_path, troubled)
    with pytest.raises(SystemExit, match=f"another {key}"):
        bench(tmp_path, troubled, **{key: "other"})


def test_changed_programs_are_another_commit(tmp_path):
    git = "git", "-C", tmp_path, "-c", "user.name=a", "-c", "user.email=a@example.org"
    (tmp_path / "common").mkdir()
    files = [tmp_path / "README.md", tmp_path / "common/a.c"]
    for file in files:
        file.write_text("old\n")
    for words in ["init"], ["add", "."], ["-c", "core.hooksPath=none", "commit", "-m", "Begin"]:
        run([*git, *words])
    names = [commit(tmp_path)]
    for file in files:
        file.write_text("new\n")
        names.append(commit(tmp_path))
    assert names[0] == names[1] != names[2]


def test_a_case_that_hangs_fails():
    assert "more than 1 s" in attempt(lambda report: time.sleep(60), 1)["failed"]


def test_the_page_names_real_cases_and_the_manual_real_sections():
    for part, (_, cases) in PAGE.items():
        assert set(cases) <= set(PARTS[part].CASES)
    linked = re.findall(r"results\.md#([\w-]+)", (ROOT / "docs/performance.md").read_text())
    assert set(linked) == set(PAGE)
