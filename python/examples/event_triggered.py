"""An event-triggered controller: the gate moves only when its setting has become too stale."""

import dvstab

case = dvstab.Case.example("pi-1d").set({"time.end": 30})
simulation = dvstab.Simulation(case)
first = simulation.diagnostics().l2_norm
held, events = 0.0, 0
simulation.set_control("u", held)
for _ in range(case.steps):
    signals = simulation.signals()
    wanted = -0.2 * signals["level"] - 0.5 * signals["total"]
    if abs(wanted - held) > 0.2 * abs(wanted) + 1e-6:
        held, events = wanted, events + 1
        simulation.set_control("u", held)
    simulation.advance(1)

fall = simulation.diagnostics().l2_norm / first
print(f"{events} moves in {case.steps} steps; the norm fell to {fall:.1e} of its start")
