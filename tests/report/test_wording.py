from dataclasses import replace

from navfilter.core.config import Config
from navfilter.core.settings_file import updated
from navfilter.engine.replay import replay_drive
from navfilter.report.charts import Charts
from navfilter.report.outcome import Outcome
from navfilter.report.summary import summarise
from navfilter.report.wording import method_facts
from navfilter.simulation import load_scenario, simulate


def test_the_labels_of_a_receivers_fixes_do_not_score_single_point_fixes():
    simulation = simulate(updated(load_scenario("paper"), {"duration": 80}), seed=1)
    run = replay_drive(simulation.drive, Config())
    for from_ranges in (False, True):
        outcome = Outcome([replace(run, fixes_from_ranges=from_ranges)], simulation.truth)
        facts = method_facts(summarise(outcome), "adaptive")
        assert ("single-point fixes" in facts, "flagging" in facts) == (from_ranges, not from_ranges)


def test_raw_gnss_has_one_t_star_and_it_counts_satellites():
    drive = simulate(updated(load_scenario("clean"), {"duration": 7, "satellites": {"doppler": {}}})).drive
    run = replay_drive(drive, Config(method="msod"))
    run = replace(run, track=run.track.assign(breakdown=9, satellite_breakdown=3, tolerated_satellites=2))
    facts = method_facts(summarise(outcome := Outcome([run])), "msod")
    assert [name for name in facts if "T*" in name] == ["T* (satellites)"]
    assert facts["T* (satellites)"].startswith("3 to 3, median 3") and "2 wrong satellites" in facts["promise"]
    assert "breakdown" not in Charts(outcome, run).all()
