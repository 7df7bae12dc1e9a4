"""The random part of a Langevin step, from its independent sources of noise."""

from collections.abc import Sequence

from hpcevo.circuits.expression import ONE, ZERO, Expr, apply, total
from hpcevo.kernels.codegen import Writer
from hpcevo.solvers.averaging import Direction


def write_noise(writer: Writer, count: int, jumps: Sequence[Direction]) -> None:
    """z is x plus this step's noise. A draw gives two Gaussians, by Box and Muller."""
    writer.write("s0, s1, s2, s3 = load_generator(rows)")
    for i in range(count):
        writer.write(f"z{i} = x{i}")
    for k, jump in enumerate(jumps):
        if k % 2 == 0:
            writer.write("""
                word, s0, s1, s2, s3 = xoshiro(s0, s1, s2, s3)
                numerator, denominator = exponential_from(word)
                variance = fabs(numerator / denominator * (LN2 * molecule)) * h
                cosine, sine = circle(uniform_from(word))
            """)
        writer.write(f"kick = sqrt(maximum(w{k}, 0.0) * variance) * {('cosine', 'sine')[k % 2]}")
        for i, j in enumerate(jump):
            if j is not ZERO:
                size = repr(j.value) if j.op == "number" else f"j{k}_{i}"
                writer.write(f"z{i} = fma(kick, {size}, z{i})")
    writer.write("store_generator(rows, s0, s1, s2, s3)")


def merged(sources: Sequence[tuple[Direction, Expr]]) -> list[tuple[Direction, Expr]]:
    """The same noise from one source a species, by the factors L D L^T of its covariance."""
    count = len(sources[0][0])
    covariance = {
        (i, j): total(weight * jump[i] * jump[j] for jump, weight in sources)
        for i in range(count)
        for j in range(i + 1)
    }
    whole, fewer = dict(covariance), []
    for k in range(count):
        # What a conservation law leaves of a variance is rounding, and must not become noise.
        is_real = apply(">", covariance[k, k], whole[k, k] * 1e-12 if k else 0)
        inverse = apply("if", is_real, ONE / covariance[k, k], 0)
        shares = {i: covariance[i, k] * inverse for i in range(k + 1, count)}
        jump = tuple(shares.get(i, ONE if i == k else ZERO) for i in range(count))
        fewer.append((jump, apply("if", is_real, covariance[k, k], 0) if k else covariance[k, k]))
        for i in shares:
            for j in range(k + 1, i + 1):
                covariance[i, j] -= shares[i] * covariance[j, k]
    return fewer
