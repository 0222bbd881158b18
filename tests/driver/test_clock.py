"""The clock's choice of steps, without a solver."""

import pytest

from hpccrime.driver.clock import Clock, Progress
from hpccrime.stepper import Step
from tests.support import square


def clock_for(changes):
    return Clock(square({"time.step": 0.1, "output.every": 1} | changes), None, Progress())


def steps_of(clock, count, *, easy=True):
    steps = []
    for _ in range(count):
        steps.append(clock.next_step())
        clock.advance(steps[-1], Step(easy=easy))
    return steps


def test_two_equal_steps_replace_a_whole_one_and_a_very_short_one():
    assert steps_of(clock_for({"time.end": 0.21}), 3) == pytest.approx([0.1, 0.055, 0.055])


def test_a_step_of_bdf2_is_at_most_twice_the_last():
    clock = clock_for({"time.scheme": "bdf2", "output.at": [0.01]})
    assert steps_of(clock, 5) == pytest.approx([0.01, 0.02, 0.04, 0.08, 0.1])


def test_a_halved_step_is_doubled_only_after_five_easy_steps_in_a_row():
    assert (clock := clock_for({})).halve(0.1)
    assert steps_of(clock, 4) + steps_of(clock, 1, easy=False) == [0.05] * 5
    assert steps_of(clock, 6) == [0.05] * 5 + [0.1]


def test_a_step_is_halved_no_more_often_than_allowed():
    clock = clock_for({"solver.max_halvings": 2})
    assert [clock.halve(clock.next_step()) for _ in range(3)] == [True, True, False]
    assert clock.next_step() == 0.025
