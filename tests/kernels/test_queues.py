"""A cell's queue, in a small kernel whose result Python can work out."""

import numpy as np

from hpcevo.kernels import queues
from hpcevo.kernels.codegen import Writer
from hpcevo.kernels.machine import running
from hpcevo.kernels.rows import DT, LEFT, LIMIT, SAMPLE, STATUS, VARIABLES, Layout
from hpcevo.kernels.status import Status


def conveyor(width):
    """Each sample's number goes in, and once the queue is as long as row 1 says, one comes out."""
    layout, writer = Layout(2), Writer([])
    queue = layout.take_queue()
    writer.write(f"""
        every, zero = rows[DT] > 0.0, zeros_like(rows[DT])
        place = queues.length(rows, {queue})
        full = queues.extend(rows, {queue}, {width}, every)
        queues.write(rows, {queue}, place, every, rows[SAMPLE])
        due = queues.length(rows, {queue}) > {width}.0 * rows[VARIABLES + 1]
        rows[VARIABLES] = queues.read(rows, {queue}, where(due, zero, -1.0), 0.0)
        queues.drop(rows, {queue}, {width}, due)
        return finish_pass(rows, zero, zero, where(full, {Status.QUEUE_FULL:.1f}, zero))
    """)
    return writer.program("A conveyor", layout.own_rows, [2, 1], queues=layout.queues)


def run(program, lags, samples, seconds):
    states = np.zeros((len(lags), program.rows))
    states[:, [SAMPLE, LEFT, DT, LIMIT]], states[:, VARIABLES + 1] = 1, lags
    paths, queued, pauses = np.zeros((len(lags), 1, samples)), {}, -1
    while running(states, samples).any():
        queues.restore(states, program.queues, queued)
        program.advance(states, paths, np.zeros(1, np.int64), seconds)
        queued, pauses = (
            queues.collect(states, program.queues, running(states, samples)),
            pauses + 1,
        )
    return paths[:, 0], states, pauses


def test_numbers_come_out_in_order_also_after_a_pause():
    lags = np.array([0, 1, 2, 63, 64, 65, 500, 3000, 25_000, 7, 9])
    samples = 70_000  # enough for three pauses, even where all the cells fit into one kernel
    paths, _, pauses = run(conveyor(3), lags, samples, seconds=0)
    assert pauses > 1
    np.testing.assert_array_equal(paths, (np.arange(samples) - lags[:, None]).clip(0))


def test_only_the_cell_that_passes_the_limit_fails():
    width = queues.MOST_QUEUED // 10
    paths, states, _ = run(conveyor(width), [9, 10], 14, seconds=np.inf)
    assert states[:, STATUS].tolist() == [Status.SUCCESS, Status.QUEUE_FULL]
    assert paths[0, -1] == 4
