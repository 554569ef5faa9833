import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import nomadfit
from nomadfit.batch import Batch
from nomadfit.inputs.refitting import Refit, open_input
from nomadfit.inputs.sampling import even_sample
from nomadfit.io.options import ImportOptions
from tests.commands.support import (  # noqa: F401
    assert_same,
    in_own_folder,
    refuse,
    succeed,
    write_hits,
)


def cut_of(path):
    with h5py.File(path) as file:
        return json.loads(file.attrs["history"])[-1]["options"]["cut"]


@pytest.fixture
def saved(made):
    """A calibration saved from the labelled sample, and the tags that it first gave."""
    calibration = made("labelled").with_name("saved.h5")
    tags = made("labelled").with_name("saved-tags.h5")
    if not tags.exists():
        succeed(
            f"select {made('breakpoints')} --calibration {made('labelled')} "
            f"--save-calibration {calibration} -o {tags}"
        )
    return calibration, tags


def test_a_saved_calibration_gives_the_same_tags(made, saved):
    succeed(f"select {made('breakpoints')} --calibration {saved[0]}")
    assert_same("selected.h5", saved[1])
    assert "a calibration for pions" in succeed(f"info {saved[0]}").stdout


def test_one_simulated_calibration_serves_all_files_and_can_be_reused(
    made, hits, small_calibration
):
    write_hits("a.h5", Batch(hits).take(np.arange(50)).columns)
    write_hits("b.h5", Batch(hits).take(np.arange(50, 120)).columns)
    succeed("run a.h5 b.h5 -o out --method f3 --save-calibration mine.h5")
    succeed(f"select {made('breakpoints')} --method f3")
    assert cut_of("out/a.selected.h5") == cut_of("out/b.selected.h5") == cut_of("selected.h5")
    succeed("run a.h5 --method f3 --calibration mine.h5")
    assert_same("selected.h5", "out/a.selected.h5")


@pytest.mark.parametrize("sampled", [70, 120])
def test_the_samples_tracks_get_the_same_results_by_their_head_start(
    made, small_calibration, monkeypatch, sampled
):
    monkeypatch.setattr("nomadfit.reconstruction.head_start.SAMPLE_TRACKS", sampled)
    events, job = made("events"), nomadfit.JobOptions(chunk_hits=900)
    nomadfit.run(events, "first.h5", job=job, save_calibration="mine.h5")
    nomadfit.run(events, "again.h5", calibration="mine.h5")
    assert_same("first.h5", "again.h5")


def test_a_saved_calibration_lends_mixed_species_its_scattering(
    made, small_calibration, monkeypatch
):
    run = f"run {made('events')} --particle mixed"
    succeed(f"{run} --save-calibration mine.h5 -o first.h5")
    monkeypatch.delattr("nomadfit.identification.identify.likeliest_scattering")
    succeed(f"{run} --calibration mine.h5 -o again.h5")
    assert_same("first.h5", "again.h5")


def test_the_sample_is_even_and_ignores_the_chunks(made, hits):
    expected = Batch(hits).take(np.tile(np.arange(3, 120, 6), 2))
    for chunk_hits in (300, 100_000):
        job = nomadfit.JobOptions(chunk_hits=chunk_hits)
        with open_input(Refit(made("events"), None, {}, ImportOptions(), job)) as opened:
            sample = even_sample([opened] * 2, 40)
        np.testing.assert_array_equal(sample["hits/position"], expected["hits/position"])
        assert not any(name.startswith("truth") for name in sample.columns)


@pytest.mark.parametrize("kind", ["events", "fit", "breakpoints"])
def test_no_stage_of_the_input_can_calibrate_it(made, kind):
    shutil.copy(made(kind), "copy.h5")
    refuse(f"select {made('breakpoints')} --calibration copy.h5", "copy.h5", "being tagged")


def test_nor_can_a_shuffled_part_of_it_in_csv(made):
    part = Batch(nomadfit.read(made("events"))).take(np.arange(119, 60, -1))
    write_hits("part.h5", {**part.columns, "tracks/track_id": np.arange(len(part))})
    succeed("dump part.h5 --table hits -o part.csv")
    refuse(f"run part.csv --calibration {made('events')}", "being tagged")


def test_nor_a_calibration_saved_from_it(made, saved):
    refuse(f"run {made('labelled')} --calibration {saved[0]}", "being tagged")


def test_a_calibration_must_suit_the_tracks(made, saved):
    run = f"run {made('events')} --calibration {saved[0]}"
    refuse(f"{run} --particle kaon", "for pions", "as kaons")
    refuse(f"{run} --cut-fpr 1e-5")
    Path("other.yaml").write_text(succeed("info nomad --yaml").stdout.replace("0.015", "0.016"))
    assert "warning: the detector of" in succeed(f"{run} -g other.yaml").stderr
    Path("same.yaml").write_text(succeed("info nomad --yaml").stdout + "# a comment\n")
    assert "differs" not in succeed(f"{run} -g same.yaml").stderr


def test_files_that_are_no_calibration(made, hits, saved):
    select = f"select {made('breakpoints')} --calibration"
    refuse(f"{select} {write_hits('plain.h5', hits)}", "plain.h5", "truth/tracks/decayed")
    refuse(f"{select} absent.h5", "absent.h5", "no such file")
    with h5py.File(shutil.copy(saved[0], "newer.h5"), "r+") as file:
        file.attrs["calibration_version"] = 99
    refuse(f"{select} newer.h5", "newer.h5", "calibration_version is 99")
    refuse(f"fit {saved[0]}", "a calibration, not tracks")
    refuse(f"{select} {saved[0]} --save-calibration plain.h5", "plain.h5", "--force")
