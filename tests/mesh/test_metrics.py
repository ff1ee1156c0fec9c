"""The metrics, and the dashboard and the alerts against a real Prometheus."""

import json
import os
import re
import signal
import socket
import subprocess
import time
from urllib.parse import urlencode

from make_pcap import ethernet
import pytest
from rig import ROOT, graph, http_get, many_paths, samples, socket_in

from braid_lab.system import run, wait_for

ODD_NAME = 'north "山" \\ 1'
ALERTS = ROOT / "config" / "prometheus" / "alerts.yml"
DASHBOARD = json.loads((ROOT / "config" / "grafana" / "braid.json").read_text())


def scrape(mesh):
    return http_get(mesh.node_space(1), "/metrics").body


def start_prometheus(mesh, directory):
    """In node 1's namespace. Returns a function that asks its API."""
    job = {"job_name": "braid", "static_configs": [{"targets": ["127.0.0.1:9773"]}]}
    settings = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(ALERTS)],
        "scrape_configs": [job],
    }
    (directory / "prometheus.yml").write_text(json.dumps(settings))
    run(["promtool", "check", "config", directory / "prometheus.yml"])
    mesh.spawn(
        mesh.node_space(1),
        "prometheus",
        f"--config.file={directory}/prometheus.yml",
        f"--storage.tsdb.path={directory}/data",
        "--web.listen-address=127.0.0.1:9090",
        stderr=subprocess.DEVNULL,
    )

    def ask(path, **query):
        answer = http_get(mesh.node_space(1), f"/api/v1/{path}?{urlencode(query)}", 9090)
        assert answer.status in (0, 200, 503), f"{query}: {answer.body}"
        return json.loads(answer.body)["data"] if answer.status == 200 else {}

    return ask


def labels_in(template):
    return set(re.findall(r"\{\{ ?(?:\$labels\.)?(\w+) ?\}\}", template))


def check_dashboard(ask):
    """Every query gives series, and these have the labels that its legend names."""

    def history(query):
        now = time.time()
        return ask("query_range", query=query, start=now - 300, end=now, step=1)["result"]

    for panel in DASHBOARD["panels"]:
        for target in panel.get("targets", []):
            query = target["expr"].replace("$instance", ".*").replace("$__rate_interval", "1m")
            series = wait_for(lambda: history(query), 40, query)
            assert labels_in(target.get("legendFormat", "")) <= series[0]["metric"].keys(), query


def check_alerts(ask):
    """Each selector matches series that have the labels which the alert's text names."""
    for rule in ask("rules")["groups"][0]["rules"]:
        assert rule["health"] == "ok", rule
        selectors = re.findall(r"braid_\w+(?:\{.*?\})?", rule["query"])
        assert selectors
        for selector in selectors:
            series = wait_for(lambda: ask("query", query=selector)["result"], 20, selector)
            assert labels_in(rule["annotations"]["summary"]) <= series[0]["metric"].keys(), rule


@pytest.mark.long
def test_prometheus_answers_the_dashboard_and_raises_alerts(lab, tmp_path):
    bonded = {"rules": [{"match": {"dscp": 8}, "use": "balanced", "split": "bond"}]}
    school = {"name": "school", "prefixes": ["198.18.2.0/24"], "down_mbps": 100}
    own = {1: {"metrics": {}, "subscribers": [school]}}
    links = [1, 2], [1, 2], ([1, 3], {"tunnel": {}})
    mesh = lab(graph(*links, config=own, everywhere={"policy": bonded}), start=False)
    config = mesh.config(1)
    config["ports"][0]["name"] = ODD_NAME
    mesh.write_config(1, config)
    ask = start_prometheus(mesh, tmp_path)
    mesh.start_all()
    mesh.ready().stream(1, 2)
    mesh.wait_for_paths(1, 2)
    for source, target in (1, 2), (2, 1):
        mesh.stream(source, target, flows=2, size=1200, dscp=8)
    wait_for(lambda: samples(scrape(mesh), "braid_bond_flows") == {"": 2}, 20, "two bonded flows")
    assert samples(scrape(mesh), "braid_bond_traffic_bytes_per_second").keys() == {'{node="2"}'}
    assert "127.0.0.1:9773" in mesh.on_node(1, "ss", "-Hltn").stdout
    assert mesh.on_node(2, "ss", "-Hltn").stdout == ""

    text = scrape(mesh)
    run(["promtool", "check", "metrics"], text)
    series = [line.rpartition(" ")[0] for line in text.splitlines() if line[0] != "#"]
    assert len(series) == len(set(series))
    assert all(f'braid_drops_total{{reason="{reason}"}}' in series for reason in mesh.drops(1))

    def ports_with_flows():
        result = ask("query", query="braid_port_flows > 0").get("result", [])
        return {each["metric"]["port"] for each in result}

    def alerts():
        return {alert["labels"]["alertname"] for alert in ask("alerts")["alerts"]}

    wait_for(lambda: ODD_NAME in ports_with_flows(), 40, "a scrape")
    assert alerts() == set()
    port = next(each for each in mesh.show(1, "ports") if each["name"] == ODD_NAME)
    truncated = ethernet(port["mac"], "02:00:00:00:99:99") + b"\x01" * 4
    mesh.tap(2, 1, 1).inject(truncated)
    mesh.cut(1, 2)
    wait_for(lambda: {"BraidLinkDown", "BraidNoPath"} <= alerts(), 30, "the alerts")
    check_dashboard(ask)
    check_alerts(ask)
    mesh.stop(1, ["dataplane"], signal.SIGKILL)
    wait_for(lambda: alerts() == {"BraidDataPlaneDetached"}, 20, "the alert for the data plane")


@pytest.mark.long
def test_path_labels_are_limited_in_a_scrape_and_over_time(lab):
    mesh = lab(graph([1, 2], config={1: {"metrics": {}, "policy": many_paths(3000)}}))
    mesh.stream(1, 2).arrives_whole()
    wait_for(lambda: any(samples(scrape(mesh), "braid_path_bytes_total").values()), 10, "bytes")
    text = scrape(mesh)
    sent = samples(text, "braid_path_bytes_total")
    busy = '{prefixes="198.18.2.0/24,2001:db8:2::/64",rule="",node="2",hops="2",links="1"}'
    assert len(sent) == 200 and max(sent, key=sent.get) == busy
    assert samples(text, "braid_paths_unlisted") == {"": len(mesh.show(1, "paths")) - 200}
    assert samples(text, "braid_destination_paths_up")['{node="2"}'] >= 1

    seen = set(sent)
    for relay in range(200, 1000, 100):
        mesh.edit(1, policy=many_paths(300, relay))
        mesh.ctl(1, "reload")

        def listed():
            text = scrape(mesh)
            labels = samples(text, "braid_path_up").keys()
            seen.update(labels)
            return labels and not any(f'hops="{relay - 100},' in each for each in labels)

        wait_for(listed, 10, "the old paths to go")
    assert 1000 <= len(seen) <= 1005
    wait_for(lambda: busy in samples(scrape(mesh), "braid_path_up"), 10, "the known path")


def test_stalled_clients_and_a_stalled_data_plane_hold_up_no_scrape(lab):
    mesh = lab(graph([1, 2], config={1: {"metrics": {}}}))
    for request in (b"", b"GET /met", b"GET /metrics HTTP/1.1\r\n\r\n"):
        client = mesh.extras.enter_context(socket_in(mesh.node_space(1), socket.AF_INET))
        client.connect(("127.0.0.1", 9773))
        client.sendall(request)
    os.kill(mesh.pid(1, "dataplane"), signal.SIGSTOP)
    try:
        assert list(samples(scrape(mesh), "braid_neighbor_up").values()) == [1]
    finally:
        os.kill(mesh.pid(1, "dataplane"), signal.SIGCONT)
    for path in ("/", "/view.json", "/mesh.json", "/map.svg"):
        assert http_get(mesh.node_space(1), path).status == 404, "the page is off by default"
