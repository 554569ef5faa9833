"""A validation report for the terminal."""

from math import log
from textwrap import wrap

from nomadfit.options import plural_of
from nomadfit.reconstruction.summary import FEWEST_TO_JUDGE
from nomadfit.reporting import figure, table
from nomadfit.validation.limits import centre_level, tail_levels, width_level
from nomadfit.validation.rows import Figures, rows_in, whole_table

LINE_WIDTH = 96
LONGEST_BAR = 40
MOST_PLANES, WORST_PLANES = 24, 10
UM_PER_CM = 1e4
_VERDICTS = {
    "yes": "trust this fit",
    "with caution": "use this fit with caution",
    "no": "do not trust this fit",
    "unknown": "too few tracks to judge",
}
_CENTRES_AND_WIDTHS = ("mean", "median", "width", "rms")


def as_text(report: Figures, all_planes: bool = False) -> str:
    sections = [_counts(report)]
    if report["chi2"]["tracks"]:
        sections += [_chi2(report["chi2"]), _residuals(report, whole_table(report), all_planes)]
        if report["layers"] and report["planes"]:
            sections.append(_residuals(report, "planes", all_planes))
    if truth := report["truth"]:
        sections += [
            _pulls("Pulls against the truth, at the first hit", truth["pulls"]),
            _pulls("The same for the true decays", truth["pulls_of_decays"]),
            _momentum(truth["momentum"]),
        ]
    sections.append(_verdict(report))
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _counts(report: Figures) -> list[str]:
    lines = [
        f"{report['file']}: {report['tracks']} tracks, {report['hits']} hits, "
        f"{'fitted now' if report['fitted_now'] else 'fitted'} as {plural_of(report['particle'])} "
        f"in {report['detector']}"
    ]
    for label, key, total in (
        ("statuses", "statuses", "tracks"),
        ("hit flags", "hit_flags", "hits"),
    ):
        shares = (
            f"{count} {name.replace('_', ' ')} ({count / report[total]:.2%})"
            for name, count in report[key].items()
            if count
        )
        lines += _wrapped(f"{label}: {', '.join(shares) or 'none'}")
    if (decays := report["true_decays"])["tracks"]:
        lines += _wrapped(
            f"true decays: {decays['tracks']}, with a median chi2/ndf of "
            f"{decays['median_chi2_per_ndf']:.2f}; the figures below leave them out"
        )
    return lines


def _chi2(chi2: Figures) -> list[str]:
    counts = chi2["probability_histogram"]
    rows = [
        (f"{i / len(counts):.1f}-{(i + 1) / len(counts):.1f}", f"{count / chi2['tracks']:.1%}")
        for i, count in enumerate(counts)
    ]
    bars = ("#" * round(LONGEST_BAR * count / max(*counts, 1)) for count in counts)
    return [
        f"Chi2 probability of {chi2['tracks']} tracks (flat if the errors are right)",
        *(f"{line} {bar}".rstrip() for line, bar in zip(table(rows), bars, strict=True)),
        f"  below 0.01: {chi2['below_1_percent']:.1%}; above 0.99: {chi2['above_99_percent']:.1%}; "
        f"chi2/ndf: median "
        f"{figure(chi2['median_per_ndf'], '.2f')}, mean {figure(chi2['mean_per_ndf'], '.2f')}; "
        f"mean ndf {chi2['mean_ndf']:.1f}",
    ]


def _residuals(report: Figures, kind: str, all_planes: bool) -> list[str]:
    """The table of "planes" or of "layers"."""
    planes, is_whole = rows_in(report, kind), kind == whole_table(report)
    planes = [
        dict(plane) | {"level": max(centre_level(plane["pull"]), width_level(plane["pull"]), tail)}
        for plane, tail in zip(planes, tail_levels(planes), strict=True)
    ]
    title = f"Unbiased residuals by {kind[:-1]}, outliers included"
    if not is_whole:
        title = "The same for single sensors with enough hits"
        if not all_planes and not (planes := [plane for plane in planes if plane["level"]]):
            return []
    if len(planes) > MOST_PLANES and not all_planes:
        title += f": the worst {WORST_PLANES} of {len(planes)} (see --all-planes)"
        worst = sorted(range(len(planes)), key=lambda row: _oddness(planes[row]))[-WORST_PLANES:]
        planes = [planes[row] for row in sorted(worst)]
    names = ["layer", "", "sensors"] if kind == "layers" else ["plane", "view", "cm"]
    rows = [
        ["", "", "z" * (kind == "planes"), "", "", "um", "", "", "", "pull", "", "", "", ""],
        [*names, "hits", "dropped", *_CENTRES_AND_WIDTHS, "mean", "median", "width", ">3", ""],
    ]
    for plane in planes:
        coordinate = plane["coordinate"].lstrip("_")
        if kind == "layers":
            names = [plane["layer"], coordinate, str(plane["sensors"])]
        else:
            names = [str(plane["plane"]), coordinate or plane["view"][:8], f"{plane['z']:g}"]
        rows.append(
            [
                *(*names, str(plane["hits"])),
                f"{plane['dropped'] / plane['hits']:.1%}"
                if plane["hits"] and not coordinate
                else "-",
                *(figure(UM_PER_CM * plane["residual"][key], ".1f") for key in _CENTRES_AND_WIDTHS),
                *_pull_cells(plane["pull"], _CENTRES_AND_WIDTHS[:3]),
                "!" if plane["level"] else "",
            ]
        )
    if not is_whole:
        return [title, *table(rows)]
    hits, dropped = (sum(plane[key] for plane in report[kind]) for key in ("hits", "dropped"))
    pooled = _pull_cells(report["hit_pulls"], _CENTRES_AND_WIDTHS[:3])
    rows.append(["all", "", "", str(hits), f"{dropped / hits:.1%}", "", "", "", "", *pooled, ""])
    if in_v := report["hit_pulls_v"]:
        pooled = _pull_cells(in_v, _CENTRES_AND_WIDTHS[:3])
        rows.append(["all", "v", "", str(in_v["entries"]), "-", "", "", "", "", *pooled, ""])
    keys = [
        "  width: half the central 68%. >3: pulls beyond 3, 0.3% for a Gaussian. !: see the verdict"
    ]
    if any(plane["coordinate"] == "_across" for plane in planes):
        keys.append("  across: a wire's residual with the sign of its side, which shows a shift")
    return [title, *table(rows), *keys]


def _oddness(plane: Figures) -> tuple[int, float]:
    pull = plane["pull"]
    if pull["entries"] < FEWEST_TO_JUDGE:
        return plane["level"], 0.0
    distance = abs(pull["median"]) + abs(log(pull["width"]))
    return plane["level"], distance * pull["entries"] ** 0.5


def _pull_cells(pull: Figures, keys: tuple[str, ...]) -> list[str]:
    return [*(figure(pull[key], ".2f") for key in keys), figure(pull["tail"], ".1%")]


def _pulls(title: str, pulls: Figures) -> list[str]:
    rows = [
        [name, str(pull["entries"]), *_pull_cells(pull, _CENTRES_AND_WIDTHS)]
        for name, pull in pulls.items()
    ]
    return [title, *table([["", "tracks", *_CENTRES_AND_WIDTHS, ">3"], *rows])] if rows else []


def _momentum(bins: list[Figures]) -> list[str]:
    keys = ("bias", "resolution", "expected", "tail")
    rows = [
        [f"{row['low']:g}-{row['high']:g}", str(row["tracks"])]
        + [figure(row[key], ".2%") for key in keys]
        for row in bins
    ]
    header = ["true p, GeV", "tracks", *keys[:3], ">3 sigma"]
    return ["Momentum resolution, (fit - true) / true", *table([header, *rows])] if rows else []


def _verdict(report: Figures) -> list[str]:
    verdict = report["verdict"]
    lines = [f"Verdict: {_VERDICTS[verdict['trust']]}"]
    if verdict["trust"] == "yes":
        truth = ", and so do the pulls against the truth" if _has_truth_pulls(report) else ""
        lines += _wrapped(f"The chi2 and the planes' residuals agree with the errors{truth}.")
    for finding in verdict["findings"]:
        lines += _wrapped(f"{finding['level']}: {finding['text']}")
    return lines


def _has_truth_pulls(report: Figures) -> bool:
    return bool(report["truth"] and report["truth"]["pulls"])


def _wrapped(text: str) -> list[str]:
    return wrap(
        text, LINE_WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
    )
