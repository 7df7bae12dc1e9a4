"""Write the kernel for stiff cells: a Rosenbrock method with the circuit's own sparse Jacobian."""

from hpcevo.circuits.expression import ZERO, derivative
from hpcevo.kernels.machine import Program
from hpcevo.kernels.rows import VARIABLES
from hpcevo.solvers.ode import edges, rosenbrock, scales
from hpcevo.solvers.ode.frame import Frame
from hpcevo.solvers.ode.sparse import plan_elimination

_EXPLICIT_REACH = 3.0  # the step times the fastest rate, up to which the explicit method is stable


def write_stiff(frame: Frame) -> Program:
    count, writer = frame.count, frame.begin()
    # A constant or a timer is never pushed back onto a threshold, so its thresholds stay sharp.
    responsive = {
        name: frame.peaks[name]
        for name, slope in zip(frame.species, frame.drift, strict=True)
        if not slope.symbols.isdisjoint(frame.species)
    }
    drift = [edges.with_ramps(slope, responsive) for slope in frame.drift]
    jacobian = {
        (row, column): derivative(slope, name)
        for row, slope in enumerate(drift)
        for column, name in enumerate(frame.species)
        if name in slope.symbols
    }
    plan = plan_elimination(count, jacobian)
    writer.define("ENTRIES", list(plan.places))
    for name, width in (("pivots", 3), ("lower", 4), ("updates", 2), ("upper", 2)):
        writer.define(name.upper(), [(0,) * width, *getattr(plan, name)])

    trials, by_time, noise, stages = (frame.shared_rows + i * count for i in range(4))
    matrix = stages + rosenbrock.STAGES * count
    last = matrix - count
    writer.write(f"for place in range({len(plan.places)}): rows[{matrix} + place] = zeros_like(h)")
    targets = {f"rows[{matrix + plan.places[entry]}]": slope for entry, slope in jacobian.items()}
    timed = {by_time + i: derivative(slope, "t") for i, slope in enumerate(drift)}
    targets |= {f"rows[{row}]": slope for row, slope in timed.items() if slope is not ZERO}
    writer.assign(targets, frame.values_in(VARIABLES, "now"))
    writer.write(f"""
        for i in range({count}): rows[{by_time} + i] = finite_or_zero(rows[{by_time} + i])
        fastest = form_matrix(rows, {count}, {matrix}, {noise}, ENTRIES, h)
        factorise(rows, {matrix}, PIVOTS, LOWER, UPDATES)
    """)
    with writer.block("for stage in range(STAGES):"):
        writer.write(f"""
            begin_stage(rows, {count}, {trials}, {by_time}, {stages}, stage, h)
            time, right = fma(h, TIMES[stage], now), {stages} + {count} * stage
        """)
        targets = {f"f{i}": slope for i, slope in enumerate(drift)}
        writer.assign(targets, frame.values_in(trials, "time"))
        for i in range(count):
            writer.write(f"rows[right + {i}] = rows[right + {i}] + f{i}")
        writer.write(f"substitute_into(rows, {matrix}, right, PIVOTS, LOWER, UPPER)")
    places = f"rows, {count}, {frame.first_peak}, {trials}"
    writer.write(f"error = end_step({places}, {last}, {noise}, {frame.tolerance!r})")
    curves = matrix + len(plan.places)
    drawing = f"draw_curves(rows, {count}, {trials}, {stages}, {curves}, h)"
    if frame.history:
        writer.write(drawing)
        frame.following.write_curve_errors(writer, curves, noise, frame.tolerance)
    frame.judge(writer, trials, curves, drawing)
    writer.write(f"""
        accept({places}, moves)
        change = where(h * fastest < {_EXPLICIT_REACH}, 1.0, -3.0)
        evidence = maximum(rows[{frame.evidence}] + where(moves, change, 0.0), 0.0)
        rows[{frame.evidence}] = evidence
    """)
    frame.finish(writer, leaves=f"evidence > rows[{frame.patience}]")
    title, vectors = "The averaged ODE, where it is stiff", (2, 1) if count <= 50 else (1,)
    return frame.program(writer, title, curves, vectors, [rosenbrock, scales])
