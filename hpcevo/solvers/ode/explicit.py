"""Write the kernel that every cell starts in: Dormand-Prince 5(4), with a watch for stiffness."""

from hpcevo.kernels.machine import Program
from hpcevo.kernels.rows import VARIABLES
from hpcevo.solvers.ode import dormand_prince, scales
from hpcevo.solvers.ode.frame import Frame

_STIFF_STEP_COST = 3.0  # in explicit steps


def write_explicit(frame: Frame) -> Program:
    count, trials, writer = frame.count, frame.shared_rows, frame.begin()
    slopes, places = trials + count, f"rows, {count}, {frame.first_peak}, {trials}"
    writer.write(f"fresh = rows[{frame.has_slope}] == 0.0")
    if frame.history:  # a shadow's slope is new at every step
        writer.write("fresh = rows[DT] > 0.0")
    elif frame.windows.is_used:
        writer.write("fresh = fresh | renewed")
    writer.write(f"rows[{frame.has_slope}] = zeros_like(h) + 1.0")
    with writer.block("for stage in range(where(lane_set(fresh) != 0, 0, 1), 7):"):
        # A loop or a branch written out for each species would be slow to compile.
        writer.write(f"""
            time = fma(h, NODES[stage], now)
            for i in range({count}):
                rows[{trials} + i] = stage_value(rows, VARIABLES + i, {slopes} + 7 * i, stage, h)
            renew = fresh | (zeros_like(h) < float(stage))
        """)
        targets = {f"f{i}": slope for i, slope in enumerate(frame.drift)}
        writer.assign(targets, frame.values_in(trials, "time"))
        for i in range(count):
            row = f"rows[{slopes + 7 * i} + stage]"
            writer.write(f"{row} = where(renew, f{i}, {row})")
    writer.write(f"error = step_error({places}, h) * {1 / frame.tolerance!r}")
    curves = slopes + 7 * count
    drawing = f"draw_curves(rows, {count}, {trials}, {curves}, h)"
    frame.judge(writer, trials, curves, drawing, _inner_points(frame, trials))
    writer.write(f"""
        short = h < minimum(span, 2.0 * rows[DT])
        evidence = rows[{frame.evidence}] - where(short, 0.0, {_STIFF_STEP_COST})
        if lane_set(short):
            held_back = ~accurate | (stiffness({places}) > 1.0)
            evidence = evidence + where(short, where(held_back, 1.0, -0.5), 0.0)
        if lane_set(forced):
            widen_scales({places}, forced, h)
        rows[{frame.evidence}] = evidence = maximum(evidence, 0.0)
        accept({places}, moves)
        carry_slopes(rows, {count}, {slopes}, moves)
    """)
    frame.finish(writer, leaves=f"evidence > rows[{frame.patience}]")
    vectors = (4, 1) if count <= 8 else (2, 1) if count <= 100 else (1,)
    return frame.program(writer, "The averaged ODE", curves, vectors, [dormand_prince, scales])


def _inner_points(frame: Frame, trials: int) -> list[dict[str, str]]:
    """The two inner control points of the step's cubic, which stays between them and its ends."""
    points = []
    for first, stage, sign, share in ((VARIABLES, 0, "", 1 / 3), (trials, 6, "-", 2 / 3)):
        point = {"t": f"fma(h, {share}, now)"}
        for i, name in enumerate(frame.species):
            slope = f"rows[{trials + frame.count + 7 * i + stage}]"
            point[name] = f"fma({sign}h / 3.0, {slope}, rows[{first + i}])"
        points.append(point)
    return points
