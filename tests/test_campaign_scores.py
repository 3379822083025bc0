"""The indicators, statistics and tables that score a campaign's runs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from railmoo.campaign import statistics
from railmoo.campaign.indicators import Reference
from railmoo.files.writing import latex_bytes


def test_indicators_worked_by_hand():
    scores = Reference(np.array([[10.0, 4], [20, 2], [30, 0]])).scores(
        np.array([[10.0, 4], [25, 2]])
    )
    volumes = 1.1 * 0.1 + 0.35 * 0.5, 1.1 * 0.1 + 0.6 * 0.5 + 0.1 * 0.5
    assert scores == pytest.approx(
        {
            "hypervolume_ratio": volumes[0] / volumes[1],
            "igd_plus": 0.25,
            "epsilon": 0.5,
            "front_share": 1 / 3,
        }
    )
    assert Reference(np.array([[3.0]])).scores(np.array([[3.0]]))["hypervolume_ratio"] == 1


def test_statistics_match_scipy():
    rng = np.random.default_rng(1)
    samples = {
        (case, name): rng.normal(mean, 1, 30)
        for case in "xyz"
        for name, mean in (("a", 0), ("b", 3), ("c", 6))
    }
    runs = pd.concat(
        pd.DataFrame(
            {
                "case": case,
                "algorithm": name,
                "status": "ok",
                "hypervolume_ratio": v,
                "igd_plus": -v,
                "epsilon": np.inf,
                "front_share": 0,
                "seconds": 1,
            }
        )
        for (case, name), v in samples.items()
    ).reset_index(drop=True)
    summary, tests, (a, b) = (
        statistics.medians(runs),
        statistics.pairwise(runs),
        (samples["x", "a"], samples["x", "b"]),
    )
    assert tuple(summary.loc[0, ["low", "high"]]) == tuple(
        stats.quantile_test(a).confidence_interval(0.95)
    )
    assert (tests.p_value[0], tests.a12[0]) == pytest.approx(
        (stats.mannwhitneyu(a, b).pvalue, np.mean(a[:, None] > b))
    )
    assert tests.better[:9].tolist() == ["b", "c", "c"] * 2 + [""] * 3
    ranks = statistics.friedman(summary)
    assert ranks[["algorithm", "mean_rank", "friedman_chi_squared"]].to_numpy().tolist() == [
        ["c", 1, 6],
        ["b", 2, 6],
        ["a", 3, 6],
    ]


def test_latex_keeps_text_as_text():
    assert rb"{[}a\_b{]} \textbackslash{}input\{x\} 5\% & 0.5 \\" in latex_bytes(
        pd.DataFrame({"n": [r"[a_b] \input{x} 5%"], "v": [0.5]})
    )
