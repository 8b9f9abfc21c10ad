"""Does the theory hold in a cell?  python check_assumptions.py [CELL]"""

import sys

import dendrobayes

cell = sys.argv[1] if len(sys.argv) > 1 else "synthetic-l5"
results = dendrobayes.validate(cell, distance_um=60, output="out/assumptions")

print(results["answer"]["headline"])
for question in [*results["answer"]["questions"], results["apical_prior"]]:
    print(f"{question['question']} {question['answer']}")
for check in results["checks"]:
    print(f"{check['verdict']:>14}  {check['claim']}. {check['meaning']}")
