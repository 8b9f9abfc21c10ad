"""Synapses, electrodes and recordings on a hoc model, by a script that has nothing of ours."""

import json
import subprocess
import sys

import numpy as np

# Two Exp2Syn-like states under the block of Jahr and Stevens.
NMDA = """
NEURON { POINT_PROCESS Blocked RANGE tau1, tau2, e, mg NONSPECIFIC_CURRENT i }
PARAMETER { tau1 = 2 tau2 = 50 e = 0 mg = 1 }
ASSIGNED { v i factor }
STATE { a b }
INITIAL { LOCAL peak
    peak = tau1*tau2/(tau2 - tau1)*log(tau2/tau1)
    factor = 1/(exp(-peak/tau2) - exp(-peak/tau1))
    a = 0  b = 0 }
BREAKPOINT { SOLVE decay METHOD cnexp  i = (b - a)*(v - e)/(1 + mg*exp(-0.062*v)/3.57) }
DERIVATIVE decay { a' = -a/tau1  b' = -b/tau2 }
NET_RECEIVE(w) { a = a + w*factor  b = b + w*factor }
"""
_SCRIPT = """
import json, sys
from neuron import h
model, library, synapses, pulses, recorded, duration, dt = json.load(sys.stdin)
if library:
    h.nrn_load_dll(library)
h.load_file(model)
SETTLED, alive = 1000, []
for place, (rise, decay, reversal, magnesium), peak_nS, times in synapses:
    synapse = (h.Blocked if magnesium else h.Exp2Syn)(eval("h." + place))
    synapse.tau1, synapse.tau2, synapse.e = rise, decay, reversal
    if magnesium:
        synapse.mg = magnesium
    link = h.NetCon(None, synapse)
    link.weight[0] = peak_nS / 1000
    alive.append((synapse, link, times))
electrodes = [h.IClamp(eval("h." + place)) for place, *_ in pulses]
for electrode, (_, start, length, pA) in zip(electrodes, pulses):
    electrode.delay, electrode.dur, electrode.amp = SETTLED + start, length, pA / 1000
h.finitialize(-70)
h.dt = 0.5
while h.t < SETTLED - 0.1:
    h.fadvance()
h.dt = dt
for _, link, times in alive:
    for time in times:
        link.event(SETTLED + time)
readers = [eval("lambda: h." + each) for each in recorded]
found = [[each() for each in readers]]
for _ in range(round(duration / dt)):
    h.fadvance()
    found.append([each() for each in readers])
print(json.dumps(found))
"""


def run(model, recorded, duration_ms, synapses=(), pulses=(), library=None, dt_ms=0.025):
    """[variable, time]. A synapse is (place, receptor, peak_nS, times), and a pulse (place, start, length, pA)."""
    given = json.dumps([str(model), library and str(library), synapses, pulses, recorded, duration_ms, dt_ms])
    done = subprocess.run([sys.executable, "-c", _SCRIPT], input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return np.array(json.loads(done.stdout.splitlines()[-1])).T
