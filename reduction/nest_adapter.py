"""The boundary to NEST. Its compartmental neuron is linear in pF, nS and pA, so nothing is converted."""

from typing import Any

from dendrobayes_support.errors import DendrobayesError
from reduced_model.compartments.scales import chosen_threshold_mV
from reduction.model import Description


def neuron(model: Description) -> Any:
    """A `cm_default` at rest, whose compartments have the model's numbers. Its own channels are off unless set."""
    if model.active:
        raise DendrobayesError(
            "to_nest() takes no model with channels, since NEST cannot run their mod files. "
            "Reduce the cell without active=True, or save this model as .py for NEURON."
        )
    try:
        from nest import Create
    except ImportError as error:
        raise DendrobayesError(
            f"to_nest() needs NEST ({error}). In the clone, run: pip install '.[nest]'. That installs on Python 3.11 "
            "to 3.13, and not on ARM Linux. Elsewhere, save the model as .json and load it where NEST is."
        ) from error
    compartments = [
        {
            "parent_idx": -1 if each.parent is None else each.parent,
            "params": {
                "C_m": each.capacitance_pF,
                "g_C": each.coupling_nS or 0.0,
                "g_L": each.leak_nS,
                "e_L": each.leak_reversal_mV,
                "v_comp": float(rest_mV),
            },
        }
        for each, rest_mV in zip(model.compartments, model.circuit.rest_mV, strict=True)
    ]
    threshold_mV = chosen_threshold_mV(model.spike_threshold_mV, float(model.circuit.rest_mV[0]))
    return Create("cm_default", params={"compartments": compartments, "V_th": threshold_mV})
