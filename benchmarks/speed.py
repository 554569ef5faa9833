"""Time nomadfit beside ACTS's Kalman fitter, in the same run.

    python benchmarks/speed.py [PART...]

Needs the `benchmarks` extra (pyacts), Linux, 3 GB of temporary disk and an idle machine, and takes
about ten minutes. No file holds a track twice. ACTS simulates too slowly to fill the large
files, so nomadfit simulates those, with a like gun in the same detector. Each time is the median of
several runs. Whole commands are timed on two sizes of file and the difference is taken, so that a
figure per hit leaves out the start-up, which is given apart.
"""

import argparse
import compileall
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import acts_peer
import h5py
import numpy as np

import nomadfit
from nomadfit.batch import Batch
from nomadfit.commands.process import prepare_process
from nomadfit.detector.loading import load_detector
from nomadfit.options import FitOptions
from nomadfit.reconstruction import stages
from nomadfit.resources import sample_file
from nomadfit.simd.processor import WIDTH

ACTS_TRACKS, ACTS_PLANES = 2000, 60
# Near to ACTS's, which is flat in the pseudorapidity up to 2.5 and in log(pT) from 0.5 to 10 GeV.
COLLIDER_GUN = "--vertex 0 0 0 --angle-range 0.164 2.978 --momentum-range 0.8 20 --min-hits 9"
COLLIDER_SCRIPT = Path(__file__).resolve().with_name("acts_collider.py")
NOMADFIT = (sys.executable, "-m", "nomadfit")
# A child's peak memory starts from its parent's, so a small process stands in between.
METER = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, time.perf_counter() - start, used.ru_maxrss / 1024)"""


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float


def in_turns(jobs: dict[str, Callable[[], Any]], rounds: int) -> dict[str, Any]:
    """The median of what each job measures. They take turns, so a slow spell hits all alike."""
    measured = [[job() for job in jobs.values()] for _ in range(rounds)]
    return {name: np.median(each, axis=0) for name, *each in zip(jobs, *measured, strict=True)}


def commands(
    *lines: str, rounds: int = 3, acts: Callable[[], float] | None = None, **environment: str
) -> list[Any]:
    """The Cost of each command, and then ACTS's seconds a hit meanwhile, or None."""

    def once(line: str) -> list[float]:
        for output in ("fit.h5", "selected.h5"):  # or a run would pay for freeing the last one's
            Path(output).unlink(missing_ok=True)
        words = [sys.executable, "-c", METER, *NOMADFIT, *line.split()]
        return [float(number) for number in _output(words, environment).split()]

    jobs = {line: partial(once, line) for line in lines}
    found = in_turns(jobs | ({"acts": acts} if acts else {}), rounds)
    return [*(Cost(*found[line]) for line in lines), found.get("acts")]


def acts_seconds_a_hit() -> float:
    run = acts_peer.simulate_and_fit(ACTS_TRACKS, ACTS_PLANES, seed=1)
    return run.cpu_seconds / sum(len(track.planes) for track in run.tracks)


def cpu_seconds(job: Callable[[], object], repeats: int = 5) -> float:
    start = time.process_time()
    for _ in range(repeats):
        job()
    return (time.process_time() - start) / repeats


def _output(words: list[str], environment: dict[str, str]) -> str:
    done = subprocess.run(
        words,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def show(label: str, figure: str) -> None:
    print(f"  {label:58s} {figure}", flush=True)


class Files(NamedTuple):
    """Simulated tracks without their truth: a file, and one with a tenth as many."""

    small: str
    large: str
    more_hits: int

    def lines(self, *commands: str) -> list[str]:
        return [f"{command} {path}" for command in commands for path in self[:2]]

    def seconds_a_hit(self, small: Cost, large: Cost) -> float:
        return (large.cpu - small.cpu) / self.more_hits


def simulated(name: str, tracks: int, flags: str) -> Files:
    paths, hits = (f"{name}-small.h5", f"{name}-large.h5"), []
    for seed, (path, count) in enumerate(zip(paths, (tracks // 10, tracks), strict=True)):
        commands(f"simulate -n {count} --seed {seed} {flags} -o {path}", rounds=1)
        with h5py.File(path, "r+") as file:
            del file["truth"]
            hits.append(len(file["hits/plane"]))
    commands(f"fit {paths[0]}", rounds=1)  # compiles
    return Files(*paths, hits[1] - hits[0])


def show_per_hit(label: str, seconds: float, acts: float | None = None) -> None:
    ratio = f", {acts / seconds:.1f}x ACTS at {1e9 * acts:.0f}" if acts else ""
    show(label, f"{1e9 * seconds:.0f} ns a hit{ratio}")


def show_memory(label: str, small: Cost, large: Cost) -> None:
    peak = f"{large.megabytes:.0f} MB; {large.megabytes / small.megabytes:.2f}x"
    show(f"peak of {label}; over a tenth of the tracks", peak)


def time_in_memory(path: str, geometry: str, acts: Callable[[], float]) -> None:
    """On the very hits that ACTS fits."""
    batch, options = Batch(nomadfit.read(path)), FitOptions(particle="muon")
    fit = partial(stages.fit, batch, load_detector(geometry), options)
    fit()
    times = in_turns({"fit": partial(cpu_seconds, fit, 10), "acts": acts}, rounds=3)
    show_per_hit("fit in memory, of ACTS's hits", times["fit"] / batch.offsets[-1], times["acts"])


def machine_limit(line: str) -> float:
    """What the cores and the disk allow: the work done by two commands, over that by one."""

    def seconds(count: int) -> float:
        outputs, start = [Path(f"copy{n}.h5") for n in range(count)], time.perf_counter()
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(lambda to: _output([*NOMADFIT, *line.split(), f"-o{to}"], {}), outputs))
        taken = time.perf_counter() - start
        for output in outputs:
            output.unlink()
        return taken

    times = in_turns({"one": partial(seconds, 1), "two": partial(seconds, 2)}, rounds=3)
    return 2 * times["one"] / times["two"]


def time_z_planes(scale: float) -> None:
    muons = acts_peer.simulate_and_fit(ACTS_TRACKS, ACTS_PLANES, seed=1).tracks
    acts_peer.write_hdf5(Path("acts.h5"), muons)
    print(f"\n{(tracks := int(300_000 * scale))} muons in `strips`")
    time_in_memory("acts.h5", "strips", acts_seconds_a_hit)
    gun = "--momentum-range {} {} --angle-range {} {}".format(
        *acts_peer.MOMENTUM_GEV, *acts_peer.POLAR_RAD
    )
    files = simulated("strips", tracks, f"-g strips --particle muon {gun} --vertex 0 0 0")
    lines = files.lines(*(f"fit --particle muon --threads {count}" for count in (1, 2)))
    small, large, two_small, two_large, acts = commands(*lines, acts=acts_seconds_a_hit)
    show_per_hit("whole `fit`", files.seconds_a_hit(small, large), acts)
    streaming = (large.wall - small.wall) / (two_large.wall - two_small.wall)
    speed_up = f"{large.wall / two_large.wall:.2f}x; {streaming:.2f}x"
    show("two threads over one; without start-up", speed_up)
    show("two separate commands at once, which share nothing", f"{machine_limit(lines[1]):.2f}x")
    show_memory("`fit`", small, large)
    show_memory("`fit --threads 2`", two_small, two_large)


def time_pions(scale: float) -> None:
    print(f"\n{(tracks := int(50_000 * scale))} tracks in `nomad`; a quarter of the pions decay")
    muons = simulated("muons", tracks, "--particle muon")
    pions = simulated("pions", tracks, "--decay-fraction 0.25")
    commands(f"run {pions.small} --save-calibration pions.cal.h5", rounds=1)
    fit, run = "fit --threads 1", "run --threads 1 --calibration pions.cal.h5"
    costs = commands(*muons.lines(f"{fit} --particle muon"), *pions.lines(fit, run))
    clean, kinked = muons.seconds_a_hit(*costs[:2]), pions.seconds_a_hit(*costs[2:4])
    show_per_hit("whole `fit` of muons", clean)
    show("that of pions over it", f"{kinked / clean:.2f}x")
    show("`run` over `fit`, calibration apart", f"{pions.seconds_a_hit(*costs[4:6]) / kinked:.2f}x")
    show_memory("`run`", *costs[4:6])
    some = simulated("some", 10_000, "--decay-fraction 0.25").large
    default, given, _ = commands(f"run --threads 1 {some}", f"{run} {some}")
    share = f"{100 * (1 - given.cpu / default.cpu):.0f}% of {default.cpu:.1f} s"
    show("the calibration in a default `run` of 10000", share)


def time_mixture(scale: float) -> None:
    print(f"\n{(tracks := int(20_000 * scale))} tracks of mixed species in `nomad`")
    files, lines = simulated("mixed", tracks, "--particle mixed"), []
    for particle in ("pion", "mixed"):
        flags, saved = f"--particle {particle}", f"{particle}.cal.h5"
        commands(f"run {files.small} {flags} --save-calibration {saved}", rounds=1)
        lines += files.lines(f"run {flags} --threads 1 --calibration {saved}")
    costs = commands(*lines)
    ratio = files.seconds_a_hit(*costs[2:4]) / files.seconds_a_hit(*costs[:2])
    show("`run` as mixed over as pions, calibration apart", f"{ratio:.2f}x")


def acts_in_collider() -> float:
    """ACTS's seconds a hit. Its muons and its detector are left in the folder `collider`."""
    printed = _output([sys.executable, str(COLLIDER_SCRIPT), "--out", "collider"], {})
    return 1e-6 * float(re.findall(r"([\d.]+) us/hit \(CPU\)", printed)[0])


def time_collider(scale: float) -> None:
    print(f"\n{(tracks := int(200_000 * scale))} muons in ACTS's collider")
    acts_in_collider()
    time_in_memory("collider/muons.h5", "collider/detector.yaml", acts_in_collider)
    flags = "-g collider/detector.yaml --particle muon"
    files = simulated("collider", tracks, f"{flags} {COLLIDER_GUN}")
    small, large, acts = commands(*files.lines(f"fit {flags} --threads 1"), acts=acts_in_collider)
    show_per_hit("whole `fit`", files.seconds_a_hit(small, large), acts)
    show_memory("`fit`", small, large)
    show_compiling("in the collider", f"fit {files.small} {flags}")


def time_wires(scale: float) -> None:
    print(f"\n{(tracks := int(10_000 * scale))} muons")
    for name in ("spectrometer", "barrel"):
        files = simulated(name, tracks, f"-g {name} --particle muon")
        small, large, _ = commands(*files.lines("fit --particle muon --threads 1"))
        show_per_hit(f"whole `fit` in `{name}`", files.seconds_a_hit(small, large))
        show_compiling(f"in `{name}`", f"fit {files.small}")


def show_compiling(what: str, line: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        cold, _ = commands(line, rounds=1, NOMADFIT_CACHE_DIR=cache)
    show(f"first `{line.split()[0]}` {what}, compiling", f"{cold.cpu:.0f} s")


def time_start_up(scale: float) -> None:
    print("\nStart-up, in CPU time")
    lines = f"fit {sample_file()}", "run"
    commands(*lines, rounds=1)
    helping, fitting, running, _ = commands("--help", *lines, rounds=5)
    show("`--help`", f"{helping.cpu:.2f} s")
    show("`fit` of the 500 bundled tracks", f"{fitting.cpu:.2f} s")
    show("`run` of them, calibration included", f"{running.cpu:.1f} s")
    for line in lines:
        show_compiling("of them", line)


PARTS = {
    "planes": time_z_planes,
    "pions": time_pions,
    "mixture": time_mixture,
    "collider": time_collider,
    "wires": time_wires,
    "start": time_start_up,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; or all")
    parser.add_argument("--scale", type=float, default=1.0, help="on the numbers of tracks")
    asked = parser.parse_args()
    if unknown := set(asked.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    prepare_process()
    compileall.compile_dir(Path(nomadfit.__file__).parent, quiet=1)  # as installing it does
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {WIDTH} lanes")
    for part in asked.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            PARTS[part](asked.scale)


if __name__ == "__main__":
    main()
