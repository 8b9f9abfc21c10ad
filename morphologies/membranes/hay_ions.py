"""The variables that ions have in Hay's published model. Our mechanisms have no ions, so these follow from others."""

from collections.abc import Callable, Mapping

import numpy as np

from dendrobayes_support.arrays import FloatArray

# As mod/db_spike.mod has them.
_SODIUM_MV = 50.0
_POTASSIUM_MV = -85.0
_NERNST_MV = 12.04056890
_CALCIUM_OUTSIDE_MM = 2.0
MECHANISMS = ("db_spike", "db_soma")
# By a variable's name without its mechanism. Where a segment lacks that mechanism, it is 0.
Values = Mapping[str, FloatArray]


def _calcium_mV(own: Values) -> FloatArray:
    return _NERNST_MV * np.log(_CALCIUM_OUTSIDE_MM / own["calcium"])


def _calcium_mA_cm2(own: Values) -> FloatArray:
    open_S_cm2 = own["ghva"] * own["hva_m"] ** 2 * own["hva_h"] + own["glva"] * own["lva_m"] ** 2 * own["lva_h"]
    return open_S_cm2 * (own["v"] - _calcium_mV(own))


def _sodium_mA_cm2(own: Values) -> FloatArray:
    open_S_cm2 = own["gnat"] * own["nat_m"] ** 3 * own["nat_h"] + own["gnap"] * own["nap_m"] ** 3 * own["nap_h"]
    return open_S_cm2 * (own["v"] - _SODIUM_MV)


def _potassium_mA_cm2(own: Values) -> FloatArray:
    shared_S_cm2 = own["gkv31"] * own["kv31_m"] + own["gm"] * own["m_m"] + own["gsk"] * own["sk_m"]
    somatic_S_cm2 = own["gkt"] * own["kt_m"] ** 4 * own["kt_h"] + own["gkp"] * own["kp_m"] ** 2 * own["kp_h"]
    return (shared_S_cm2 + somatic_S_cm2) * (own["v"] - _POTASSIUM_MV)


# Each with the variables that it reads.
FORMULAS: dict[str, tuple[Callable[[Values], FloatArray], str]] = {
    "cai": (lambda own: own["calcium"], "calcium"),
    "eca": (_calcium_mV, "calcium"),
    "ica": (_calcium_mA_cm2, "calcium ghva hva_m hva_h glva lva_m lva_h"),
    "ina": (_sodium_mA_cm2, "gnat nat_m nat_h gnap nap_m nap_h"),
    "ik": (_potassium_mA_cm2, "gkv31 kv31_m gm m_m gsk sk_m gkt kt_m kt_h gkp kp_m kp_h"),
}
