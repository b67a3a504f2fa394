from dataclasses import replace

from navfilter.report.outcome import Outcome
from tests.drives import replayed, simulated


def test_a_warning_that_only_some_methods_give_names_them():
    run = simulated(duration=20)
    given = {"adaptive": ["shared"], "ekf-gated": ["shared", "locked out"]}
    results = [replace(replayed(run, method=method), warnings=lines) for method, lines in given.items()]
    assert Outcome(results).warnings == ["shared", "locked out (only with ekf-gated)"]
