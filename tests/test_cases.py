import pytest

import railmoo
from railmoo.cases import bundled_cases
from railmoo.files.case_files import BUNDLED

TEXT = (BUNDLED / "ultrasonic.toml").read_text("utf-8")


@pytest.mark.parametrize("case", bundled_cases())
def test_init_copies_a_case_whole(cli, case):
    cli("init", case, "mine")
    assert railmoo.load("mine/case.toml").case == railmoo.load(case).case


@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8-sig", "\n"), ("utf-8", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_case_saved_on_windows_reads_normally(tmp_path, encoding, ending):
    (tmp_path / "a.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert railmoo.load(tmp_path / "a.toml").case == railmoo.load("ultrasonic").case


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("cracks.per_yaer=3", "cracks.per_yaer: unknown key; did you mean 'per_year'?"),
        ("cracks.growth_per_year[1]=-1", "cracks.growth_per_year[1]: must be greater"),
        ("cracks.growth_per_year[4]=1", "positions 0 to 3"),
        ("cracks.per_year=nan", "cracks.per_year: must be a finite number"),
        ("cracks.per_year=true", "cracks.per_year: must be a number"),
        ("cracks.per_year.more=1", "cracks.per_year.more"),
        ("cracks=3", "cracks: must be a table"),
        ("detection.miss=[0.1]", "detection.miss: must have at least 4"),
        ("consequences.rail_break.unseen=0.5", "consequences.rail_break: found_by"),
        ("search.car_months.max=2", "search.car_months: the range is empty"),
        ("search.car_months.min=0", "search.car_months: must lie between"),
        ("search.wait_months.step=1e-300", "search.wait_months.step"),
        ("costs.car_run=none", "costs.car_run: is missing"),
        ("caps.cost=1", "caps: unknown column 'cost'"),
        ("study=ultrasound", "did you mean 'ultrasonic'"),
        ("format=2", "upgrade railmoo"),
        ("model", "--set takes KEY=VALUE"),
    ],
)
def test_a_bad_value_gets_one_message(cli, override, message):
    run = cli("solve", "ultrasonic", "--set", override, status=2)
    assert message in run.err
    assert (run.out, run.err.count("\n")) == ("", 1)


def test_a_broken_file_is_quoted(cli, tmp_path):
    (tmp_path / "a.toml").write_text(TEXT.replace("per_year = 30", "per_year = 3,0"))
    assert "'per_year = 3,0'" in cli("solve", "a.toml", status=2).err
    assert "b.toml: cannot be read" in cli("solve", "b.toml", status=2).err
    assert "did you mean 'ultrasonic'" in cli("solve", "ultrasonik", status=2).err


def test_a_grid_keeps_its_decimals_and_its_end():
    assert railmoo.Range(min=0.1, max=0.7, step=0.2).grid().tolist() == [0.1, 0.3, 0.5, 0.7]
    assert railmoo.Range(min=1, max=2, step=0.6).grid().tolist() == [1, 1.6]
