"""What a circuit's ODE does: fixed points, cycles, their bifurcations, and phase portraits."""
