"""What every public argument takes: a value with a unit, and None."""

import datetime
import inspect
import sys
from pathlib import Path

import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
from helpers import step_means, with_events

import dendrobayes
from dendrobayes import Cell, Conductances, Current, DendrobayesError, SpikeTrains
from dendrobayes.documenting import were_given
from dendrobayes_support.keywords import KEYWORDS
from reduced_model.compartments.synapses import Events
from reduced_model.tasks.own_trials import OwnTask
from validation.collection.variation import runs_of
from validation.study.options import ValidateOptions

STORED = Path(__file__).parents[1] / "stored/model_v1.json"


def course(stimulus):
    parts = stimulus._events(1, 30.0)
    conductance_nS, current_pA = step_means(with_events(Events.joined(parts, [0] * len(parts)), 60, 0.5))
    return np.array([*conductance_nS[:, 0, :, 0], current_pA[0]])


@pytest.mark.parametrize(
    "times",
    [
        np.array([4000, 12_500], "timedelta64[us]"),
        [datetime.timedelta(milliseconds=4), pd.Timedelta("12.5ms")],
        pd.to_timedelta([0.004, 0.0125], unit="s"),
        pd.Series(pd.to_timedelta([4, 12.5], unit="ms")),
        [0.004, 0.0125] * pq.s,
        [4, 0.0125 * pq.s],
        np.array([4 * pq.ms, np.timedelta64(12_500, "us")], object),
        neo.SpikeTrain([0.004, 0.0125], units="s", t_stop=1),
        np.ma.array([4, 12.5]),
        ["4ms", "0.0125 s"],
    ],
)
def test_spike_times_are_converted(times):
    given = SpikeTrains([times], peak_nS=0.002 * pq.uS, excitatory_tau_ms=(500 * pq.us, 0.003 * pq.s))
    assert course(given) == pytest.approx(course(SpikeTrains([[4, 12.5]], peak_nS=2, excitatory_tau_ms=(0.5, 3))))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1, 2] * pq.mV, "it is in mV. Give a time"),
        (["1 mS"], "it is in mS"),
        (np.array([1], "timedelta64[M]"), "Give a time"),
        (np.array(["2020-01-01"], "datetime64[D]"), "dates"),
        (pd.date_range("2020", periods=2, tz="UTC"), "dates"),
        (np.ma.array([1, 2], mask=[0, 1]), "masked"),
        ([1, np.ma.masked], "masked"),
        (pd.to_timedelta([1, None], unit="s"), "finite"),
        (type("Foreign", (np.ndarray,), {"unit": "fortnight"})(1), "it is in fortnight"),
    ],
)
def test_what_is_no_time_is_refused(times, message):
    with pytest.raises(DendrobayesError, match=f"excitatory_ms.*{message}"):
        SpikeTrains([times])


def test_a_signal_brings_its_own_times(caplog):
    expected = course(Current([0, 100, -50], dt_ms=4))
    signal = neo.AnalogSignal([0.1, -0.05], units="nA", sampling_rate=250 * pq.Hz, t_start=0.004 * pq.s)
    uneven = neo.IrregularlySampledSignal([0, 1, 4, 8] * pq.ms, [0, 0, 100, -50] * pq.pA)
    series = pd.Series([100, -50], pd.to_timedelta([4, 8], unit="ms"))
    for each in (signal, uneven, series):
        assert course(Current(each)) == pytest.approx(expected)
    opened = neo.AnalogSignal([0.001, 0.002], units="uS", sampling_period=0.003 * pq.s)
    assert course(Conductances(opened, 500 * pq.pS)) == pytest.approx(course(Conductances([[1], [2]], 0.5, 3)))
    assert course(Conductances(opened, dt_ms=5)) == pytest.approx(course(Conductances([[1], [2]], dt_ms=5)))
    assert caplog.text.count("own times are passed over") == 1
    with pytest.raises(DendrobayesError, match="different times"):
        Conductances(opened, opened.time_shift(1 * pq.ms))
    with pytest.raises(DendrobayesError, match="must rise"):
        Current(series[::-1])


def test_stimuli_can_be_summed():
    parts = [Current([5], 9), SpikeTrains(inhibitory_ms=[[3]]), Conductances([[1]], None, None)]
    assert course(sum(parts)) == pytest.approx(sum(map(course, parts)))
    with pytest.raises(TypeError):
        1 + parts[0]


def test_a_cell_and_a_model_convert_their_arguments():
    model = dendrobayes.load_model(STORED)
    plain = model.simulate(2, 0, duration_ms=5, dt_ms=0.1).soma_mV
    times = {"duration_ms": datetime.timedelta(milliseconds=5), "dt_ms": 100 * pq.us}
    assert model.simulate(0.002 * pq.uS, None, **times).soma_mV == pytest.approx(plain)
    with Cell(model) as cell:
        held = Conductances(np.full((1, len(cell.sites)), 2), dt_ms=5)
        assert cell.run(held, **times).soma_mV[0] == pytest.approx(plain)
        assert cell.steady(2000 * pq.pS, None).mean_mV == pytest.approx(model.posterior(2, 0)[0])


def test_every_keyword_converts_its_unit_and_refuses_another():
    by_ending = {"um": 0.07 * pq.mm, "mV": 0.07 * pq.V, "ms": 0.07 * pq.s, "nS": 0.07 * pq.uS}
    by_name = {"scale": 0.07 * pq.mm, "celsius": 343.15 * pq.K, "exploration_nS_mV2": 0.07 * pq.uS * pq.mV**2}
    by_name["time_limit_s"] = datetime.timedelta(minutes=1, seconds=10)
    for name in KEYWORDS:
        value = by_name.get(name, by_ending.get(name.rpartition("_")[2], 70 * pq.dimensionless))
        assert were_given({name: value}) == {name: 70}
        with pytest.raises(DendrobayesError, match=f"{name}: it is in kg"):
            were_given({name: 1 * pq.kg})
    assert were_given({"tolerances": {"mean_mV": 0.001 * pq.V, "precision_percent": None}})["tolerances"] == {
        "mean_mV": 1
    }
    runs = runs_of({"distance": [0.04, 0.07] * pq.mm}, ValidateOptions())
    assert [(run.values["distance"], run.options.distance_um) for run in runs] == [(40, 40), (70, 70)]


def test_a_task_records_its_converted_parameters():
    parameters = {"trials": 3, "cue-conflict": {"dt_ms": 0.002 * pq.s, "onset_ms": None}}
    results = dendrobayes.run_task("cue-conflict", parameters=parameters, inhibitory_mV=-0.08 * pq.V)
    assert (results["parameters"]["dt_ms"], results["reversals"]["inhibitory_mV"]) == (2, -80)
    assert "dt_ms=2.0" in results["command"]


def test_an_own_task_takes_any_one_unit():
    rates = np.arange(400.0).reshape(200, 2)
    task = OwnTask.checked(rates * pq.kHz, rates[:, 0] * pq.cm, None, rates[:, 1] * pq.cm, 0.5, 0)
    assert np.array_equal(task.rates, rates) and np.array_equal(task.ideal, rates[:, 1])
    with pytest.raises(DendrobayesError, match="in cm and some in m"):
        OwnTask.checked(rates, rates[:, 0] * pq.cm, None, rates[:, 1] * pq.m, 0.5, 0)


def public_functions():
    for name in dendrobayes.__all__:
        if not inspect.isclass(found := getattr(dendrobayes, name)):
            yield pytest.param(found, id=name)
            continue
        for member, function in inspect.getmembers(found, inspect.isfunction):
            # Only `reduce` and `load_model` make a model.
            if not member.startswith("_") or (member == "__init__" and found is not dendrobayes.ReducedModel):
                yield pytest.param(function, id=f"{name}.{member}")


class Entered(Exception):
    pass


def received(function, *arguments, **keywords):
    """The arguments with which its body would run."""
    body = inspect.unwrap(function).__code__

    def stop(frame, event, _):
        if event == "call" and frame.f_code is body:
            raise Entered(dict(frame.f_locals))

    before = sys.getprofile()
    with pytest.raises(Entered) as caught:
        sys.setprofile(stop)
        try:
            function(*arguments, **keywords)
        finally:
            sys.setprofile(before)
    return caught.value.args[0]


@pytest.mark.parametrize("function", list(public_functions()))
def test_none_is_the_default_of_every_argument(function):
    parameters = inspect.signature(function).parameters
    needed = {name: object() for name, each in parameters.items() if each.default is each.empty}
    given = dict.fromkeys(parameters) | needed
    expected = received(function, **needed)
    assert received(function, **given) == expected
    by_position = [given.pop(name) for name, each in parameters.items() if each.kind != each.KEYWORD_ONLY]
    assert received(function, *by_position, **given) == expected
    for name in needed.keys() - {"self"}:
        with pytest.raises(DendrobayesError, match=f"{name} is None, and has no default"):
            function(**needed | {name: None})
