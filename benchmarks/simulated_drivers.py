"""A cluster of any size for a sweep's real head, whose jobs' drivers only pretend.

A job advances at the pace that one real job had on so many simulated workers. It learns of new
cores, and reports, only as often as a real driver does. Its scheduling and saving take cores too,
and all jobs slow down if together they want more cores than there are.
"""

import pickle
from dataclasses import dataclass

import numpy as np
from simulated_workers import BYTE, CALL

from hpcevo.cli.job import Outcome
from hpcevo.cluster.board import Process, Report
from hpcevo.cluster.driver import Ending

# Ray's own costs to the head, in seconds, as assumed for an idle machine. A job's CALL is
# spent half as it goes out, and half as it ends.
NOTE = 0.3e-3  # to pin a note on the board, or to ask for some
EACH = 5e-6  # for each note that is read, and for each call that is waited on
STEP = 0.05  # seconds, by which the jobs advance


@dataclass(frozen=True)
class Pace:
    """One job on so many cores. The rest are seconds."""

    cores: int
    set_up: float  # before its first call
    wall: float  # from then on
    calls: float  # of its workers
    driver: float  # for scheduling and saving
    most_calls: int  # that were out at once


class SimulatedCluster:
    """It is its own board. Each job ends with `closing` seconds of work on one core."""

    def __init__(self, cores, jobs, paces, closing, clock):
        self.workers, self.busy = cores, 0.0
        self._paces, self._closing, self._clock, self._now = paces, closing, clock, clock.now()
        self._places, self._reports, self._period = {}, {}, 1.0
        self._is_out, self._beats = np.zeros(jobs, bool), np.zeros(jobs, int)
        self._granted, self._cores = np.ones(jobs), np.ones(jobs)
        self._began, self._share, self._closed = np.zeros((3, jobs))
        self._ended = []

    def submit_once(self, function, job, commission):
        self._clock.spend(CALL / 2 + BYTE * len(pickle.dumps((job, commission))))
        place = self._places[commission.attempt] = len(self._places)
        self._granted[place] = self._cores[place] = commission.cores
        self._began[place], self._is_out[place] = self._clock.now(), True
        self._period = commission.report_every
        return place

    def outcomes(self, timeout):
        self._clock.spend(EACH * self._is_out.sum())
        deadline = self._clock.now() + timeout
        self._catch_up()
        while not self._ended and self._clock.now() < deadline:
            self._clock.wait_until(self._clock.now() + STEP)
            self._catch_up()
        ended, self._ended = self._ended, []
        self._clock.spend(CALL / 2 * len(ended))
        return [(place, Ending(Outcome([]), (), {})) for place in ended]

    def grant(self, attempt, cores):
        self._clock.spend(NOTE)
        self._catch_up()
        self._granted[self._places[attempt]] = cores

    def reports(self, attempts):
        self._clock.spend(NOTE + EACH * len(attempts))
        notes = {attempt: self._reports.get(self._places[attempt]) for attempt in attempts}
        return {attempt: pickle.loads(note) for attempt, note in notes.items() if note}

    def usage(self):
        return {}

    def add_usage(self, usage):
        pass

    def abandon(self):
        pass

    def clear_reports(self):
        pass

    def _catch_up(self):
        until = self._clock.now()
        if self._now + STEP <= until:
            with self._clock.stopped():
                while self._now + STEP <= until:
                    self._now += STEP
                    self._advance()

    def _at_present_cores(self, measure):
        known = [pace.cores for pace in self._paces]
        return np.interp(self._cores, known, [measure(pace) for pace in self._paces])

    def _advance(self):
        age = self._now - self._began
        has_begun = self._is_out & (age > 0)
        is_set_up = has_begun & (age > np.mean([pace.set_up for pace in self._paces]))
        stepping, closing = is_set_up & (self._share < 1), is_set_up & (self._share >= 1)
        calls = self._at_present_cores(lambda p: p.calls / p.wall)[stepping].sum() + closing.sum()
        drivers = self._at_present_cores(lambda p: p.driver / p.wall)[stepping].sum()
        wanted = calls + drivers + (has_begun & ~is_set_up).sum()
        seconds = STEP * min(self.workers / max(wanted, 1), 1)
        self.busy += seconds * calls
        self._share += seconds * stepping * self._at_present_cores(lambda p: 1 / p.wall)
        self._closed += seconds * closing
        most_calls = np.where(stepping, self._at_present_cores(lambda p: p.most_calls), 0)
        for place in np.flatnonzero(has_begun & (age >= self._beats * self._period)).tolist():
            self._beats[place] += 1
            state = int(self._beats[place]), min(float(self._share[place]), 1.0)
            report = Report(Process("", 0, 0.0), *state, int(most_calls[place]), ())
            self._reports[place], self._cores[place] = pickle.dumps(report), self._granted[place]
        ending = self._is_out & (self._share >= 1) & (self._closed >= self._closing)
        self._is_out &= ~ending
        self._ended += np.flatnonzero(ending).tolist()
