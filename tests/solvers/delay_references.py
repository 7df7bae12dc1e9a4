"""Plain solvers for delays, which share no code and no method of bookkeeping with hpcevo's."""

import heapq
import math
import random
from bisect import bisect_right
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def by_steps(slope, start, shortest, times, method="DOP853", jumps=None):
    """The method of steps, on SciPy. `slope(t, y, past)` may call `past(t - delay)`.

    `jumps` has functions of the state by their times. Returns the path over (variable, time).
    """
    jumps, starts, pieces, y = jumps or {}, [], [], np.array(start, float)

    def past(t):
        return pieces[bisect_right(starts, t) - 1](t) if starts and t > 0 else np.array(start)

    edges = sorted({*np.arange(0, times[-1], shortest), *jumps, times[-1]})
    for low, high in pairwise(edges):
        y = jumps[low](y) if low in jumps else y
        solved = solve_ivp(
            slope, (low, high), y, method, args=(past,), rtol=1e-10, atol=1e-12, dense_output=True
        )
        starts.append(low)
        pieces.append(solved.sol)
        y = solved.y[:, -1]
    return np.transpose([past(t) for t in times])


def one_exact_cell(start, reactions, times, seed, bound=None, jumps=None):
    """Gillespie's method with a heap of what is under way, and the whole past in a list.

    A reaction is (propensity(t, now, past), changes on firing, delay, changes after it). Rates that
    read the time or the past need a `bound(now)` on their total, and are thinned.
    """
    draw, t, now = random.Random(seed), 0.0, dict(start)
    moments, states, samples = [-math.inf], [dict(now)], []
    agenda = [(time, 2, 0, None) for time in times]
    agenda += [(time, 1, 0, jump) for time, jump in (jumps or {}).items()]
    heapq.heapify(agenda)

    def past(moment):
        return states[bisect_right(moments, moment) - 1]

    def change(changes):
        now.update({name: now[name] + count for name, count in changes.items()})
        moments.append(t)
        states.append(dict(now))

    while len(samples) < len(times):
        most = bound(now) if bound else sum(r[0](t, now, past) for r in reactions)
        if (t := t + draw.expovariate(most)) >= agenda[0][0]:
            t, kind, _, what = heapq.heappop(agenda)
            if kind == 2:
                samples.append([*now.values()])
            else:
                change(what(now) if kind else what)
            continue
        pick = draw.random() * most
        for propensity, at_once, delay, later in reactions:
            if (pick := pick - propensity(t, now, past)) < 0:
                change(at_once)
                if later:
                    heapq.heappush(agenda, (t + delay, 0, len(moments), later))
                break
    return np.transpose(samples)
