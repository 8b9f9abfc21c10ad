"""The paper's orientation task, on its own neuron and on a cell.  python run_tasks.py [CELL]"""

import sys

import dendrobayes

cell = sys.argv[1] if len(sys.argv) > 1 else "synthetic-l5"
fewer = {"test_trials": 20_000, "conflict_trials": 10_000}

paper = dendrobayes.run_task("orientation", parameters=fewer)
real = dendrobayes.run_task("orientation", cell=cell, level="passive", parameters=fewer, output="out/orientation")

for name, results in (("paper's neuron", paper), (real["cell"], real)):
    errors = results["error_percent"]
    print(f"{name}: {errors['both']:.2f} % errors; the ideal observer makes {errors['map']:.2f} %")
