"""Answers say what a newcomer needs, and none misleads."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import railmoo
from railmoo.report.choice import Choice


def one_section(first_mm, quarters):
    dates = pd.date_range("2020-01-01", periods=quarters, freq="QS")
    values = (first_mm + 0.1 * np.arange(quarters)).round(2)
    return pd.DataFrame({"section": "A", "date": dates, "value": values})


@pytest.mark.parametrize(
    ("case", "scope", "origin"),
    [
        ("ultrasonic", "30 new cracks a year", "Podofillini"),
        ("tamping-75", "for 20 years", "Bressi"),
        ("geometry", "100 km of line", "Arasteh"),
        ("reschedule", "12 miles", "Osman"),
    ],
)
def test_every_answer_gives_its_scope_its_origin_and_its_terms(cli, case, scope, origin):
    shown = cli("solve", case, "--out", "plan").out
    for text in shown, Path("plan/report.html").read_text("utf-8"):
        for words in scope, origin, "A front holds", "rule chose":
            assert words in text


def test_track_that_is_past_its_limit_is_said_before_the_plan(cli):
    fit = railmoo.fit_degradation(
        one_section(1.0, 12), alert_mm=1.5, max_mm=2.05, overrides={"years": 1}
    )
    first = cli("solve", fit.save("fit")).out.split("\n\n")[1]
    assert "freshly tamped" in first
    assert "2.1 mm" in first


@pytest.mark.parametrize(("reliability", "earliest", "latest"), [(0.5, 39, 45), (0.85, 30, 42)])
def test_a_curve_goes_on_past_its_bands_and_its_data(reliability, earliest, latest):
    """The straight line through the data passes 2.4 mm between 39 and 42 months."""
    limits = {"alert_mm": 1.5, "max_mm": 2.4, "reliability": reliability}
    problem = railmoo.fit_degradation(one_section(1.05, 11), **limits).problem()
    untamped = problem.schedule({"tamp_cycles": []})
    assert earliest <= untamped.age_months[untamped.before_mm > 2.4].min() <= latest
    assert railmoo.solve(problem).front.tampings.min() >= 5


def test_placeholder_limits_give_no_confident_headline(cli):
    folder = railmoo.fit_degradation(one_section(1.05, 11)).save("fit")
    assert "Only a trial" in cli("solve", folder).out
    own = "--set", "limits.alert_mm=1.45", "--set", "limits.max_mm=2.35"
    assert "The chosen plan" in cli("solve", folder, *own).out


def test_what_a_budget_buys_stands_beside_the_chosen_plan(cli):
    shown = cli("solve", "tamping-75", "--set", "budget=43298").out.split("\n\n")
    assert "33,624" in shown[1]
    assert all(
        words in shown[2] for words in ("43,298 EUR, another has the least", "43,271", "6.954")
    )
    assert "reaches 14.9 mm" in shown[3]


def test_the_limit_can_hold_before_each_tamping_too():
    changes = {"years": 10, "cycle_months": 12, "budget": None}
    loose = railmoo.load("tamping-75", changes)
    plans = [
        {"tamp_cycles": np.flatnonzero(flags) + 1} for flags in itertools.product([0, 1], repeat=10)
    ]
    every = loose.assess(pd.DataFrame(plans)).query("feasible")
    kept = [loose.schedule(plan).before_mm.max() <= 14.5 for plan in every.to_dict("records")]
    strict = railmoo.load("tamping-75", changes | {"limits.before_tamping": True})
    assert strict.assess(every[["tamp_cycles"]]).feasible.tolist() == kept
    cheapest = railmoo.solve(strict).front.present_cost[0]
    assert cheapest == pytest.approx(every.present_cost[kept].min())
    assert cheapest > every.present_cost.min()


def test_faults_that_ignore_the_length_say_so(cli):
    plan = "evaluate", "geometry", "--plan", "interval_months=4"
    assert "(for any length of line)" in cli(*plan).out
    assert "any length" not in cli(*plan, "--set", "risk_per_km=true").out


def test_the_bundled_disruption_compares_real_recoveries():
    problem = railmoo.load("reschedule")
    front = railmoo.solve(problem).front
    assert {"wait", "join", "add"} <= set(front.action)
    assert not any(problem.notes(plan) for plan in front.to_dict("records"))
    chart = problem.figures(front.iloc[0])["strategies"].axes[0]
    assert any("shift trip 9 by" in label.get_text() for label in chart.get_yticklabels())


def test_a_tie_is_said():
    two = pd.DataFrame({"cost": [1, 2], "risk": [2, 1]})
    assert "tie between 2 plans" in Choice(two, ["cost", "risk"], "minmax").why()
    assert "tie" not in Choice(two, ["cost", "risk"], "least").why()


def test_crew_has_units_and_names_that_fit_its_axes(cli):
    shown = cli("solve", "crew", "--set", "replications=20").out
    assert all(words in shown for words in ("risk points a period", "Fewest visits", "Least risk"))
    assert "Cheapest" not in shown


def test_todays_practice_is_drawn_and_compared(cli):
    today = "--set", "current_plan.interval_months=2"
    shown = cli("solve", "geometry", *today, "--out", "plan").out
    costs = railmoo.load("geometry").assess({"interval_months": [3, 2]}).cost_per_mgt
    assert f"by {costs[0] / costs[1] - 1:+.1%}" in shown
    assert pd.read_csv("plan/baselines.csv").cost_per_mgt[0] == pytest.approx(costs[1])
    assert "current_plan" in cli("solve", "geometry", "--set", "current_plan.x=2", status=2).err
