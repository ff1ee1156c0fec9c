"""Reads a map's SVG back."""

import re
from typing import NamedTuple
from xml.etree import ElementTree


class Line(NamedTuple):
    title: str
    state: str
    colour: str
    width: float
    dashed: bool
    bend: tuple


class Picture:
    def __init__(self, text):
        self.root = ElementTree.fromstring(text)
        self.width, self.height = (float(self.root.get(side)) for side in ("width", "height"))
        mesh, legend = (self.root.find(f"{{*}}g[@id='{id}']") for id in ("mesh", "legend"))
        self.labels = [text.text for text in mesh.iterfind(".//{*}text")]
        self.legend = [text.text for text in legend.iterfind(".//{*}text")]
        groups = mesh.findall(".//{*}g[@data-node]")
        self.titles = {group.get("data-node"): group[0].text for group in groups}
        self.places = {group.get("data-node"): middle(group[1]) for group in groups}
        paths = mesh.findall(".//{*}path[@class]")
        self.links = [line(path) for path in paths if path.get("class") != "path"]
        self.path_bends = {bend(path) for path in paths if path.get("class") == "path"}

    def between(self, a, b):
        return [link for link in self.links if link.title.startswith(f"{a} to {b}: ")]


def middle(rect):
    x, y, side = (float(rect.get(name)) for name in ("x", "y", "width"))
    return x + side / 2, y + side / 2


def bend(path):
    return tuple(map(float, re.search(r"Q(\S+) (\S+)", path.get("d")).groups()))


def line(path):
    return Line(
        path[0].text,
        path.get("class").split()[1],
        path.get("stroke"),
        float(path.get("stroke-width")),
        "stroke-dasharray" in path.attrib,
        bend(path),
    )
