"""The response to a conductance step against one exponential with time constant C/ḡ."""

from dataclasses import dataclass

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.level import LEVELS
from reduced_model.compartments.schedule import Schedule
from validation.checks.check import Check, Context, Heading, Measurement, judge, worst

ABOVE_REST_MV = 12.0
STRENGTHS = (0.25, 1.0, 4.0)
_STEPS = 2400
TIME_COURSE = Heading("time_course", "The time course follows C/ḡ", "peak error, % of the step")


@dataclass(frozen=True)
class TimeCourse:
    loads: list[str]
    time_constant_ms: FloatArray
    spiking_inputs: int
    fits_against_neuron_percent: dict[str, float]  # plain and refined
    time_ms: FloatArray
    predicted_mV: FloatArray  # [load, time]
    traces_mV: dict[str, FloatArray]  # by level and by fit


def time_course(context: Context) -> Check[TimeCourse]:
    study = context.study
    circuit = context.study.circuit
    above_rest_mV = ABOVE_REST_MV * study.depolarisation_factor
    one_site = study.load(circuit.sites * np.eye(circuit.sites)[-1], above_rest_mV)
    drive = Drive.join([*(study.load(strength, above_rest_mV) for strength in STRENGTHS), one_site])
    posterior = circuit.posterior(drive)
    tau_ms = circuit.capacitance_pF[0] / posterior.conductance_nS
    step_mV = posterior.mean_mV - study.rest_mV
    schedule = Schedule.of(drive[:, None], 3 * tau_ms.max(), 3 * tau_ms.max() / _STEPS)
    predicted = study.rest_mV - step_mV[:, None] * np.expm1(-schedule.time_ms / tau_ms[:, None])
    recordings = {level: study.level(level).verified_record(schedule) for level in LEVELS}
    traces = {level: each.quiet_soma_mV for level, each in recordings.items()}
    spiked = recordings["active"].has_spiked
    peaks = {level: 100 * worst((trace - predicted) / step_mV[:, None]) for level, trace in traces.items()}
    fitted = {"plain": study.neuron.plain_circuit, "refined": context.refined}
    fits = {name: Compartmental(each).trace(schedule) for name, each in fitted.items()}
    meaning = (
        "After a conductance step the frozen cell strays from the theory's single exponential by up to "
        f"{peaks['passive']:.0f} % of the step"
    )
    if not context.is_linear("active") and not spiked.all():
        meaning += f", and the active cell by {peaks['active']:.0f} %"
    if spiked.any():
        meaning += f". Of the {len(spiked)} steps, {spiked.sum()} make it spike and are left out"
    shown = slice(None, None, 8)
    return judge(
        *TIME_COURSE,
        context.tolerances.time_course_percent,
        [Measurement(level, peak, exact_within=1.0 if level == "theory" else None) for level, peak in peaks.items()],
        meaning + ".",
        TimeCourse(
            loads=[*(f"{strength:g}× rest, all sites" for strength in STRENGTHS), "1× rest, one site"],
            time_constant_ms=tau_ms,
            spiking_inputs=int(spiked.sum()),
            fits_against_neuron_percent={
                name: 100 * worst((trace - traces["passive"]) / step_mV[:, None]) for name, trace in fits.items()
            },
            time_ms=schedule.time_ms[shown],
            predicted_mV=predicted[:, shown].round(4),
            traces_mV={name: trace[:, shown].round(4) for name, trace in (traces | fits).items()},
        ),
    ).resting_on({level: each.potentials for level, each in recordings.items()})
