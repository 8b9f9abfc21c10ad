"""The compiled engine: NEURON's fixed time step, generated from a cell's own mod files, for several trials at once.

It uses only the resting cell's nodes and variables, and the syntax trees of its mod files from NEURON's own parser.

1. The statements of all mechanisms of a segment are run on formulas in place of numbers, in NEURON's order. That gives
   each state's next value, and the segment's current and its slope. NEURON's habits are kept: BREAKPOINT runs twice in
   a step, a reaction's rate gets no brackets, and a kinetic scheme iterates as NEURON's does.
2. What depends only on parameters is computed once. What is costly and depends only on the potential is interpolated in
   a table, unless the table would miss it, as at a jump. A model's own TABLE is reproduced, kinks and all.
3. The rest becomes one C++ function for each kind of segment. It holds no name or text from a mod file.
4. The loop sets the inputs, calls those kernels and solves the tree. Batches of trials run on every core.
"""
