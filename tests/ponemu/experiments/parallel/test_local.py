import os
from contextlib import closing

import pytest

from ponemu.errors import InputError
from ponemu.experiments.parallel import Failure, choose_executor
from ponemu.experiments.parallel.progress import show_progress
from tests.ponemu.experiments.parallel.tasks import die_unless_marked, pid_after, reciprocal


@pytest.fixture
def executor():
    with closing(choose_executor(2, None)) as executor:
        yield executor


def test_a_task_that_raises_fails_alone(executor):
    assert dict(executor.map(reciprocal, [2, 0, -1, 4])) == {
        0: 0.5,
        1: Failure("ZeroDivisionError: division by zero"),
        2: Failure("negative"),
        3: 0.25,
    }


def test_a_task_gets_a_second_worker_but_no_third(executor, tmp_path):
    assert dict(executor.map(die_unless_marked, [None, tmp_path / "died", tmp_path])) == {
        0: Failure("its worker process was killed by signal 9"),
        1: "survived",
        2: "survived",
    }


def test_workers_are_reused_and_end_with_the_executor(executor):
    pids = {pid for _, pid in executor.map(pid_after, [0] * 8)}
    assert len(pids) == 2
    next(executor.map(pid_after, [0, 600]))
    executor.close()
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_an_abandoned_map_does_not_leak_into_the_next(executor):
    next(executor.map(pid_after, [0, 600]))
    assert dict(executor.map(reciprocal, [2])) == {0: 0.5}


def test_jobs_and_a_scheduler_exclude_each_other():
    with pytest.raises(InputError, match="--jobs"):
        choose_executor(2, "")


def test_piped_progress_is_ten_plain_lines(capsys):
    with show_progress("[bold]x", 200) as advance:
        for _ in range(200):
            advance()
    lines = capsys.readouterr().err.splitlines()
    assert lines == [f"[bold]x: {done}/200 points" for done in range(20, 201, 20)]
