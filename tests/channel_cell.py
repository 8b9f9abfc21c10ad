"""A small model with channels, and fits that are quick on it."""

import contextlib

import pytest

from morphologies import physiology
from reduction.active import densities, error, holding, probes, training_trials

# Its ion, its array and its global all have to survive.
SLOW = """
NEURON { SUFFIX slowk USEION k READ ek WRITE ik RANGE gbar, shape GLOBAL tau }
PARAMETER { gbar = 0 (S/cm2) tau = 1 (ms) shape[2] }
ASSIGNED { v ek ik }
STATE { w }
INITIAL { w = 1/(1 + exp(-(v - shape[0])/shape[1])) }
BREAKPOINT { SOLVE move METHOD cnexp  ik = gbar*w*(v - ek) }
DERIVATIVE move { w' = (1/(1 + exp(-(v - shape[0])/shape[1])) - w)/tau }
"""
# The sites at 100 µm lie on nodes of this model, so that plain NEURON can put synapses there.
MODEL = """
create soma, axon, apic[3], dend[6]
soma { L = 20  diam = 20 }
axon { L = 40  diam = 1  nseg = 3  connect axon(0), soma(0.5) }
for i = 0, 2 apic[i] { L = 240  diam = 2.5 - i/1.5  nseg = 9 }
connect apic[0](0), soma(0.5)
for i = 1, 2 connect apic[i](0), apic[0](1)
for i = 0, 5 dend[i] { L = 50 + 90*(i > 1)  diam = 1.4 - 0.5*(i > 1)  nseg = 7 }
for i = 0, 1 connect dend[i](0), soma(0.5)
for i = 2, 5 connect dend[i](0), dend[i%2](1)
forall { Ra = 120  insert pas  g_pas = 1e-4  e_pas = -75  insert slowk  shape_slowk[0] = -35  shape_slowk[1] = 5 }
forall { ek = -88  for (x, 0) gbar_slowk(x) = 3e-3*x }
soma { insert hh  gl_hh = 0  gkbar_hh = 0.02 }
axon { insert hh  gl_hh = 0  gnabar_hh = 0.6 }
{ tau_slowk = 60  celsius = 10 }
"""


@contextlib.contextmanager
def cut_short():
    """The benchmarks run the fits whole."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training_trials, "_EPOCH_MS", 62.5)
        patch.setattr(densities, "FIRST_ROUNDS", 1)
        patch.setattr(densities, "_WEAK_CLAMPS", (6.0,))
        patch.setattr(densities, "_POLISH", ((2.0, 1, 5), (1.0, 2, 0)))
        patch.setattr(densities, "WIDENING_ROUNDS", 1)
        patch.setattr(holding, "TRIAL_MS", 250.0)
        patch.setattr(error, "TRIAL_MS", 500.0)
        patch.setattr(probes, "_SURVEY_MS", 200.0)
        patch.setattr(physiology, "STEP_MS", 400.0)
        yield
