"""The map of a running mesh, from braidctl and over HTTP. tests/browser drives the page itself."""

import json
import re
import signal

from rig import http_get, three_paths
from rig.pictures import Picture

from braid_lab.system import wait_for

NAME = "<b>&\"'山"


def test_the_map_and_the_page_show_the_running_mesh(lab, tmp_path):
    own = {1: {"metrics": {"status_page": True}}, 5: {"node": {"id": 5, "name": NAME}}}
    mesh = lab(three_paths(config=own))
    mesh.stream(1, 5)
    mesh.wait_for_paths(1, 3)
    mesh.cut(1, 4)
    wait_for(lambda: mesh.neighbor(1, 4)["state"] == "down", 10, "the link to fail")

    def get(path, **options):
        return http_get(mesh.node_space(1), path, **options)

    for destination in (NAME, mesh.address(5)):
        mesh.ctl(1, "map", "--to", destination, "-o", tmp_path / "map.svg")
        picture = Picture((tmp_path / "map.svg").read_text())
        assert picture.titles["5"] == f"{NAME} (5)" and len(picture.links) == 6
        assert sum(link.state == "down" for link in picture.links) == 1
        shares = [int(label[:-1]) for label in picture.labels if label.endswith("%")]
        assert len(shares) == 4 and 198 <= sum(shares) <= 202
    assert Picture(get("/map.svg").body).places == picture.places
    assert len(json.loads(get("/mesh.json").body)["nodes"]) == 5

    view = json.loads(get("/view.json?width=400&height=500&node=5").body)
    assert view["node"]["label"] == NAME and len(view["links"]) == 3
    assert [2, 5] in [path["hops"] for path in view["paths_to"]["busiest"]]
    assert 'width="400" height="500"' in view["map"]
    for query in ("", "width=-1&height=99999999999999999999&node=x", "node=65541&legend", "node=1"):
        view = json.loads(get(f"/view.json?{query}").body)
        assert ("node" in view) == (query == "node=1") and view["links_down"] == 1

    page = get("/")
    assert page.headers["Content-Security-Policy"].startswith("default-src 'none'")
    assert "unsafe" not in page.headers["Content-Security-Policy"]
    urls = re.findall(r'(?:src|href)="(.*?)"', page.body)
    assert {get(f"/{url}").status for url in urls} == {200}
    assert get("/", method="POST").status == 405 and get("/index").status == 404

    mesh.stop(1, ["dataplane"], signal.SIGKILL)
    wait_for(lambda: "data plane is not running" in get("/view.json").body, 10, "the refusal")
