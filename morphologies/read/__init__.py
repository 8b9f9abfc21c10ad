"""Morphology files in, one repaired cell out."""

from collections.abc import Sequence
from pathlib import Path

from morphologies.read import formats
from morphologies.shape.import3d import SectionNames
from morphologies.shape.labels import Labels
from morphologies.shape.morphology import Morphology


def read_morphology(
    path: Path,
    scale: float | None = None,
    member: str | None = None,
    labels: Sequence[str] = (),
    section_names: SectionNames | None = None,
    soma: str | None = None,
) -> Morphology:
    """`scale` is the file's unit in micrometres, and overrides what the file declares. `member` is in a zip.

    `soma` is the number of one of several somata, from 1.
    """
    # Imported here, since a cell that is in the cache needs none of them.
    from morphologies.read import archive, asc, h5, markup, neurolucida_xml, neuroml, swc
    from morphologies.read.repair import repair

    file = archive.unpack(path, member)
    kind = formats.kind(file.name)
    given = Labels(labels)
    if kind == "xml":
        root = markup.parse(file.source, file.data)
        formats.check_xml(file.source, root.tag, root.namespace)
        if root.tag == "neuroml":
            tracing = neuroml.read(file.source, root, given, soma)
            soma = None  # Only that one is left.
        else:
            tracing = neurolucida_xml.read(file.source, root)
    elif kind in (readers := {"swc": swc.read, "asc": asc.read, "h5": h5.read}):
        tracing = readers[kind](file.source, file.data)
    else:
        raise formats.refusal(file.source, file.name)
    tracing.notes[:0] = file.notes
    return repair(tracing, scale, given, section_names, soma)
