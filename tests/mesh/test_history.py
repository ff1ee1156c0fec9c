"""`braidctl history`, of this node and of others."""

import json
import signal

from rig import graph
from rig.past import write_bad_night
from rig.web import http_get

from braid_lab.system import wait_for


def history(mesh, asker, *words):
    return json.loads(mesh.ctl(asker, "history", *words, "--json"))


def refusal(mesh, asker, *words):
    done = mesh.on_node(asker, *mesh.ctl_command(asker, "history", *words))
    assert done.returncode != 0
    return done.stdout


def test_why_the_school_was_slow_last_night(lab):
    config = {3: {"node": {"id": 3, "name": "school\x1b[2J"}}}
    config |= {1: {"metrics": {"status_page": True}}}
    mesh = lab(graph([1, 2, 3], hosts=[1, 3], config=config), start=False)
    file = write_bad_night(mesh, 3, 2, event="a blink\x1b[2J")
    file.write_bytes(b"foreign" + file.read_bytes() + b"brH\1\0\x40torn")
    mesh.start_all()
    mesh.ready()
    wait_for(lambda: mesh.show(1, "names"), 10, "the name")

    text = mesh.ctl(1, "history", 3)
    assert "node 3 (school\\u001b[2J)" in text and "a blink\\u001b[2J" in text
    assert "\x1b" not in text
    worst = text.splitlines()[3]
    assert "fell from 80 to 10 Mbit/s" in worst and "3.0 h" in worst and mesh.port(3, 2) in worst
    assert "lost up to 20% of its frames" in text and "full, sending up to 9.7" in text
    assert "fell" not in mesh.ctl(1, "history", 3, "--since", "10h")

    # This takes many frames.
    night = "--since", "40h", "--until", "1h"
    far, near = history(mesh, 1, 3, *night), history(mesh, 3, *night)
    for report in far, near:
        series = report["links"][0]["series"]
        assert (report["node"], report["step_s"], len(series["load"])) == (3, 60, 39 * 60)
        assert series["rate_mbps"].count(10) == 180 and series["down_s"].count(1) == 1
    drawn = json.loads(http_get(mesh.node_space(1), "/history.json?node=3&to=2").body)
    assert min(filter(None, drawn["links"][0]["series"]["rate_mbps"])) == 10
    assert history(mesh, 1, 2, "--to", 9)["links"] == []

    assert "node 9 is not known" in refusal(mesh, 1, 9)
    assert "such as 90m" in refusal(mesh, 1, "--since", "12")
    assert "longer ago" in refusal(mesh, 1, "--until", "2d")
    mesh.stop(3, ["controlplane"])
    wait_for(lambda: "its control plane is down" in refusal(mesh, 1, 3), 20, "a clear error")


def test_an_outage_outlasts_a_reload_and_a_restart(lab):
    mesh = lab(graph([1, 2], hosts=[1, 2], rate_mbps=50))

    def down_s():
        return sum(link["worst"]["down_s"] for link in history(mesh, 1)["links"])

    wait_for(lambda: history(mesh, 1)["links"], 10, "the link")
    mesh.cut(1, 2)
    wait_for(down_s, 10, "the outage")
    wait_for(lambda: "is unreachable" in refusal(mesh, 1, 2), 20, "a clear error")
    mesh.ctl(1, "reload")
    before = down_s()
    mesh.stop(1, ["controlplane"])
    mesh.start(1, ["controlplane"])
    mesh.wait_until_attached(1)
    mesh.stop(1, ["dataplane"], signal.SIGKILL)

    ask = mesh.ctl_command(1, "history")
    wait_for(lambda: "lost the data plane" in mesh.on_node(1, *ask).stdout, 10, "the event")
    report = history(mesh, 1)
    assert down_s() >= before > 0 and "down" in [each["trouble"] for each in report["troubles"]]
    assert [link["usual"]["rate_mbps"] > 25 for link in report["links"]] == [True]
    kinds = [each["event"] for each in report["events"]]
    assert "link" in kinds and kinds.count("start") == 2
    assert kinds.index("start") < kinds.index("reload") < kinds.index("stop")
