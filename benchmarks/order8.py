"""Order 8: its diagrams, the atom against exact diagonalisation, and the cost on the lattice."""

import sys
import time

import numpy as np

import rfdiagmc
from common import WORKFLOWS, config, peak_megabytes, timed_run
from rfdiagmc.diagrams.equivalence import merged_topologies

sys.path.append(str(WORKFLOWS.parent / "tests"))
from oracles import exact

start = time.process_time()
print(len(rfdiagmc.diagrams.topologies(8)), "topologies,", len(merged_topologies(8)), "distinct")
print(f"{time.process_time() - start:.0f} s to list them", flush=True)

atom = {"band": [0.0], "temperature": 0.25, "mu_tilde": -0.1}
run_file = config(8, model=atom, method="full", k=[0])
run_file["series"]["thermodynamics_order"] = 0
with timed_run(run_file) as (result, cpu, _):
    found = result.self_energy(matsubara=1).term.sel(order=8).item()
expected = exact.hubbard_terms([0.0], 0.25, -0.1, 0.0, 1.0, "hartree", [0.25j * np.pi], 8).sigma[8]
print(f"the atom: {found:.10f}, off by {abs(found - expected.item()):.0e}; {cpu:.0f} s", flush=True)

samples = [16] * 6 + [1024]
run_file = config(8, samples=samples, seeds=8, target_frequency=[0, np.pi * 0.125])
run_file["series"]["thermodynamics_order"] = 0
with timed_run(run_file) as (result, cpu, _):
    data = result.self_energy(matsubara=1).sel(order=8)
print(f"the lattice: {data.term.item():.4f} ± {data.term_error.item():.4f} in {cpu:.0f} s")
print(f"peak {peak_megabytes():.0f} MB")
