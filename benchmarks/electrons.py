"""The accuracy of `fit --gsf`, and its speed beside ACTS's Gaussian-sum filter.

    python benchmarks/electrons.py --bethe-heitler TABLE [GEANT4_FILE...]

TABLE is ACTS's own, as `acts_collider.py` describes it; only ACTS reads it. Files of electrons from
`geant4_samples.py` are measured too. The two filters' accuracy is compared on the same hits. As in
`speed.py`, the timed file holds distinct tracks that nomadfit simulates with a like gun. Needs what
that script needs, and about five minutes.
"""

import argparse
import contextlib
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from speed import COLLIDER_GUN, COLLIDER_SCRIPT, commands, simulated

import nomadfit

TRACKS, SEED = 4000, 2
TIMED_TRACKS = 50_000
COLLIDER, COLLIDER_HITS = "collider/detector.yaml", "collider/electrons.h5"
MOMENTUM = "tracks/initial_momentum"


def shares(momentum: np.ndarray, true: np.ndarray) -> str:
    """A track without a result is within no window."""
    miss = np.abs(momentum / true - 1)
    return " / ".join(f"{100 * np.mean(miss < window):.1f}" for window in (0.05, 0.1, 0.2))


def measure(name: str, path: str | Path, detector: str | None = None) -> None:
    options = nomadfit.FitOptions(particle="electron", gsf=True)
    nomadfit.fit(path, "fit.h5", options, detector=detector)
    fit = nomadfit.read("fit.h5")
    true, momentum = fit["truth/tracks/momentum"], fit[MOMENTUM]
    pull = (momentum - true) / fit[f"{MOMENTUM}_error"]
    low, centre, high = np.nanpercentile(pull, [15.87, 50, 84.13])
    covered = (fit[f"{MOMENTUM}_low"] < true) & (true < fit[f"{MOMENTUM}_high"])
    print(
        f"{name}, {len(true)} electrons. Percent within 5 / 10 / 20%:"
        f"\n  --gsf {shares(momentum, true)}; plain {shares(fit['tracks/momentum'], true)}"
        f"\n  pull {centre:.2f}, width {(high - low) / 2:.2f}, {np.mean(abs(pull) > 3):.1%} beyond"
        f" 3; {np.mean(covered):.1%} in the 95% interval; {np.isnan(pull).sum()} without a result"
    )


def run_acts(table: Path) -> float:
    """Its filter's seconds a hit. The electrons and the detector are left in `collider`."""
    options = f"--particle electron --tracks {TRACKS} --seed {SEED} --out collider --bethe-heitler"
    words = [sys.executable, str(COLLIDER_SCRIPT), *options.split(), str(table)]
    printed = subprocess.run(words, check=True, capture_output=True, text=True).stdout
    return 1e-6 * float(re.findall(r"([\d.]+) us/hit", printed)[-1])


def against_acts(table: Path) -> None:
    run_acts(table)
    measure("ACTS's collider", COLLIDER_HITS, COLLIDER)
    with h5py.File(COLLIDER_HITS) as file:
        theirs, true = 1 / np.abs(file["peer/gsf_q_over_p"][:]), file["truth/tracks/momentum"][:]
    print(f"  ACTS  {shares(theirs, true)}; {np.isnan(theirs).sum()} without a result")
    flags = f"-g {COLLIDER} --particle electron"
    files = simulated("timed", TIMED_TRACKS, f"{flags} {COLLIDER_GUN}")
    lines = files.lines(*(f"fit {flags} --threads 1 {flag}" for flag in ("--gsf", "")))
    *costs, peer = commands(*lines, acts=partial(run_acts, table))
    gsf, plain = files.seconds_a_hit(*costs[:2]), files.seconds_a_hit(*costs[2:])
    print(
        f"  us a hit: fit --gsf {1e6 * gsf:.1f}, plain {1e6 * plain:.1f}, ACTS {1e6 * peer:.0f};"
        f" {peer / gsf:.0f} times its speed"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="*", type=Path, help="electrons with their truth")
    parser.add_argument("--bethe-heitler", type=Path, help="without it, ACTS is left out")
    args = parser.parse_args()
    files = [path.resolve() for path in args.files]
    table = args.bethe_heitler and args.bethe_heitler.resolve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in ("nomad", "barrel", "spectrometer"):
            options = nomadfit.SimulationOptions(particle="electron", seed=SEED)
            measure(name, nomadfit.simulate(TRACKS, "events.h5", options, detector=name))
        for path in files:
            measure(path.name, path)
        if table:
            against_acts(table)


if __name__ == "__main__":
    main()
