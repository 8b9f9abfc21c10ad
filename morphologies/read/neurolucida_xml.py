"""Neurolucida's XML, which holds what its ASC holds."""

import contextlib

import numpy as np

from dendrobayes_support.errors import DendrobayesError
from morphologies.read.markup import Element
from morphologies.read.tracing import KINDS, SOMA_NAME, Contour, Tracing, Trees, fault
from morphologies.shape.regions import region_of_list

_LEFT_OUT = ("marker", "spine", "varicosity", "contour", "vessel", "arrow", "text")


def _properties(element: Element, name: str) -> list[Element]:
    return [each for each in element.each("property") if each.attributes.get("name", "").lower() == name]


def _contour(source: str, element: Element, is_soma: bool) -> Contour:
    """A circle is given by its centre and a point on it, and a box by two opposite corners."""
    name = element.attributes.get("name", "").strip()
    shape = element.attributes.get("shape", "").strip().lower()
    points = np.array([point.numbers(source, "x", "y", "z", "d") for point in element.each("point")])
    if shape not in ("circle", "box"):
        return Contour(name, points, is_soma)
    if len(points) != 2:
        raise fault(source, element.line, f"a contour of the shape {shape} needs 2 points, and has {len(points)}.")
    first, second = points
    if shape == "circle":
        centre = np.append(first[:3], 2 * np.linalg.norm(second[:2] - first[:2]))
        return Contour(name, centre[None], is_soma, is_circle=True)
    corners = [[x, y, *first[2:]] for x, y in (first[:2], (second[0], first[1]), second[:2], (first[0], second[1]))]
    return Contour(name, np.array([*corners, corners[0]]), is_soma)


def _add_tree(trees: Trees, tree: Element) -> None:
    tree_type = tree.attributes.get("type", "").strip()
    hint = region_of_list(tree_type)
    kind = KINDS[None if hint == "soma" else hint]
    first_row = len(trees)
    waiting = [(tree, -1)]
    while waiting:
        branch, last = waiting.pop()
        forks = []
        for item in branch.children:
            if item.tag == "point":
                last = trees.add(item.numbers(trees.source, "x", "y", "z", "d"), kind, last, item.line)
            elif item.tag == "branch":
                forks.append((item, last))
            elif item.tag in _LEFT_OUT:
                trees.skipped[item.tag] += 1
        waiting += forks[::-1]
    sets = (value.text.strip() for each in _properties(tree, "set") for value in each.each("s"))
    trees.name(first_row, [tree_type, tree.attributes.get("name", ""), *sets])


def read(source: str, root: Element) -> Tracing:
    trees = Trees(source)
    for top in root.children:
        if top.tag == "tree":
            _add_tree(trees, top)
        elif top.tag == "contour" and (
            _properties(top, "cellbody") or SOMA_NAME.search(top.attributes.get("name", ""))
        ):
            trees.contours.append(_contour(source, top, is_soma=True))
        elif top.tag in _LEFT_OUT:
            trees.skipped[top.tag] += 1
            if top.tag == "contour":
                with contextlib.suppress(DendrobayesError):  # It matters only if a label makes it the soma.
                    trees.contours.append(_contour(source, top, is_soma=False))
    return trees.tracing()
