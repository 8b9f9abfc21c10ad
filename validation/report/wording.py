"""Numbers as words, the same in the report and on the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "–"
    if abs(value) < 5e-5:
        return "0"
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"


def estimate(row: Mapping[str, Any]) -> str:
    """A value with its 95 % interval, if it has one."""
    value, low, high = (number(row[key], 4) for key in ("value", "low", "high"))
    return value if row["low"] is None or low == high else f"{value} ({low} to {high})"


def by_level(table: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[dict[str, Any]]]:
    """A task's table with one column for each level: the columns, and the rows with their `cells`."""
    rows: dict[str, dict[str, Any]] = {}
    for row in table:
        rows.setdefault(row["quantity"], {**row, "cells": {}})["cells"][row["level"]] = estimate(row)
    return list(dict.fromkeys(row["level"] for row in table if row["level"])) or ["ours"], list(rows.values())


def audit(records: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Where each full level's steady states came from."""
    sentences = []
    for level, record in records.items():
        solved, simulated = record["steady_states_solved"], record["steady_states_simulated"]
        if solved:
            sentences.append(
                f"{level.capitalize()}: {solved:,} steady states were solved directly, and {simulated:,} near or past "
                f"spiking were simulated. NEURON reran {record['audited_trials']} of the solved ones and "
                "differed by at "
                f"most {record['largest_difference_mV']:.1g} mV."
            )
            if untaught := record["training_responses_past_threshold"]:
                sentences.append(f"In the loop, {untaught:,} responses had no stable steady state, and taught nothing.")
        elif simulated:
            sentences.append(f"{level.capitalize()}: all {simulated:,} steady states were simulated in NEURON.")
    return sentences
