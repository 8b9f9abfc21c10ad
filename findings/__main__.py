"""python -m findings [--again] [STUDY...]

It does the runs that the studies' data lack, and then writes the pages' tables anew.
"""

import argparse

from findings import atlas, claims, context, electrodes, estimation, input_spikes, noise, pictures, pooling, spikes
from findings.pages import filled
from findings.study import RESULTS

_IN_ORDER = (
    pictures.STUDY,
    pooling.STUDY,
    pooling.THOROUGH,
    estimation.STUDY,
    context.STUDY,
    electrodes.PLATEAUS,
    electrodes.DUAL_RECORDING,
    claims.STUDY,
    claims.ORIENTATION,
    claims.DISTANCES,
    noise.STUDY,
    input_spikes.STUDY,
    spikes.STUDY,
    spikes.SEARCHES,
    atlas.STUDY,  # It comes last, because it needs files that not everybody has.
)
STUDIES = {each.name: each for each in _IN_ORDER}


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"{', '.join(STUDIES)}. Default: all.")
    parser.add_argument("--again", action="store_true", help="Forget their data first.")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"No such study: {', '.join(sorted(unknown))}. Choose from {', '.join(STUDIES)}.")
    chosen = [STUDIES[name] for name in arguments.studies or STUDIES]
    for study in chosen if arguments.again else ():
        study.path.unlink(missing_ok=True)
    for study in chosen:
        for run in study.complete():
            print(f"{study.name}, {len(study.missing())} to go: {run}", flush=True)
    for page in RESULTS.glob("*.md"):
        page.write_text(filled(page.read_text(), STUDIES))


if __name__ == "__main__":
    main()
