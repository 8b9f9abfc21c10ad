"""XML as a tree of elements that know their line, within limits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from dendrobayes_support.files import decode
from morphologies.read.tracing import MAX_NESTING, fault

MAX_XML_BYTES = 128 * 2**20
MAX_ELEMENTS = 2_000_000
_LONGEST_NAME = 1000


@dataclass(slots=True)
class Element:
    tag: str
    namespace: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""  # kept only for <s>, which holds the names in Neurolucida's files

    def each(self, tag: str) -> Iterator["Element"]:
        return (child for child in self.children if child.tag == tag)

    def first(self, tag: str) -> "Element | None":
        return next(self.each(tag), None)

    def numbers(self, source: str, *names: str) -> list[float]:
        values = []
        for name in names:
            text = self.attributes.get(name, "")
            try:
                values.append(float(text.replace("\u2212", "-").replace(",", ".")))
            except ValueError:
                values.append(math.nan)
            if not math.isfinite(values[-1]):
                raise fault(source, self.line, f"<{self.tag}> needs {name} as a finite number, not {text[:40]!r}.")
        return values

    def whole(self, source: str, name: str) -> int:
        (value,) = self.numbers(source, name)
        if value != int(value):
            raise fault(source, self.line, f"the {name} is {value:g}, which is not a whole number.")
        return int(value)


def parse(source: str, data: bytes) -> Element:
    if len(data) > MAX_XML_BYTES or data.count(b"<") - data.count(b"</") > MAX_ELEMENTS:
        limits = f"{MAX_XML_BYTES // 2**20} MB or {MAX_ELEMENTS:,} elements"
        raise fault(source, None, f"the XML is past the limit of {limits}. Resample the tracing, or save it as SWC.")
    parser = expat.ParserCreate(namespace_separator=" ")
    stack = [Element("", "", {}, 0)]
    text = decode(data, source)
    skipped = text[: len(text) - len(text.lstrip())].count("\n")

    def start(name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        element = Element(tag, namespace, attributes, parser.CurrentLineNumber + skipped)
        stack[-1].children.append(element)
        stack.append(element)
        if len(stack) > MAX_NESTING:
            raise fault(source, element.line, f"elements nest deeper than the limit of {MAX_NESTING:,}.")

    def characters(text: str) -> None:
        if stack[-1].tag == "s" and len(stack[-1].text) < _LONGEST_NAME:
            stack[-1].text += text

    def refuse(*_: object) -> None:
        cause = "the XML declares entities or defaults, which can expand past any limit. Remove its DOCTYPE."
        raise fault(source, parser.CurrentLineNumber + skipped, cause)

    parser.StartElementHandler = start
    parser.CharacterDataHandler = characters
    parser.EndElementHandler = lambda _: stack.pop()
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = f"this is not whole XML ({expat.ErrorString(error.code)}). The file is empty, cut short or damaged."
        raise fault(source, error.lineno + skipped, cause) from None
    return stack[0].children[0]
