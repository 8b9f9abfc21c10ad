import io
import time

from rich.console import Console

from dendrobayes.progress_display import Display, time_left
from dendrobayes_support.progress import Overall, reporter, track


def test_a_log_has_the_whole_runs_time_left_and_repeats_no_line():
    display = Display(Console(file=(log := io.StringIO())))
    token = reporter.set(display.show)
    with Overall("Run") as overall:
        for _ in range(2):
            with overall.part(0.25):
                for _ in track(range(3), "Trials"):
                    display.log()
        display.log()
    reporter.reset(token)
    assert [line.partition(",")[0] for line in log.getvalue().splitlines()] == ["Run: 25 % done", "Run: 50 % done"]


def test_the_time_left_is_at_the_pace_so_far():
    assert [time_left(0.25, 20), time_left(0.1, 60), time_left(0, 5)] == ["about 60 s left", "about 9 min left", ""]


def test_a_log_has_a_sign_of_life_from_a_step_that_cannot_tell_how_far_it_is(monkeypatch):
    display = Display(Console(file=(log := io.StringIO())))
    with display.show("Running the model", None):
        started_s = time.monotonic()
        for seconds in range(10, 100, 10):
            monkeypatch.setattr(time, "monotonic", lambda seconds=seconds: started_s + seconds)
            display.log()
    assert log.getvalue().splitlines() == [f"Running the model: still at work after {s} s" for s in (10, 20, 40, 80)]
