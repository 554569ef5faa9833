"""What the verdict finds in the residuals of each sensor or layer."""

from collections.abc import Iterator

from nomadfit.validation.limits import (
    Finding,
    Level,
    centre_level,
    far_share,
    tail_levels,
    width_level,
)
from nomadfit.validation.rows import Figures, rows_in, whole_table


def sensor_findings(report: Figures) -> Iterator[Finding]:
    """One sensor among thousands calls for caution only: few tracks cross it."""
    for table in ("layers", "planes"):
        rows, most = rows_in(report, table), Level.PROBLEM
        if table != whole_table(report):
            most = Level.CAUTION
        of_all = f"of {len(report[table])} {table}"
        # The sign of the side changes no width or tail.
        unsigned = [row for row in rows if row["coordinate"] != "_across"]
        for check, judged in ((_centres, rows), (_widths, unsigned), (_tails, unsigned)):
            yield from (f._replace(level=min(f.level, most)) for f in check(judged, of_all))


def _count(rows: list[Figures]) -> int:
    """Of sensors or layers, each of which may have several rows."""
    return len({row.get("layer") or row["plane"] for row in rows})


def _centres(rows: list[Figures], of_all: str) -> Iterator[Finding]:
    if off := [row for row in rows if centre_level(row["pull"])]:
        worst = max(off, key=lambda row: abs(row["pull"]["median"]))
        is_distance = not worst["coordinate"] and "pull_across" in worst
        text = (
            f"residuals are off centre on {_count(off)} {of_all}, most on"
            f" {worst['name']} ({1e4 * worst['residual']['median']:+.3g} um,"
            f" {worst['pull']['median']:+.2f} sigma): "
            + (
                "check the drift velocity and time offset"
                if is_distance
                else "run `nomadfit align`"
            )
        )
        yield Finding(max(centre_level(row["pull"]) for row in off), "plane_centres", text)


def _widths(rows: list[Figures], of_all: str) -> Iterator[Finding]:
    odd = [row for row in rows if width_level(row["pull"])]
    for word, pick, remedy, planes in (
        ("wide", max, "check the resolution, and run `nomadfit align`", _wider(odd, True)),
        ("narrow", min, "the resolution is better than stated", _wider(odd, False)),
    ):
        if planes:
            worst = pick(planes, key=lambda plane: plane["pull"]["width"])
            text = (
                f"pulls are too {word} on {_count(planes)} {of_all}, most on"
                f" {worst['name']} ({worst['pull']['width']:.2f}): {remedy}"
            )
            yield Finding(max(width_level(row["pull"]) for row in planes), "plane_widths", text)


def _wider(planes: list[Figures], wanted: bool) -> list[Figures]:
    return [plane for plane in planes if (plane["pull"]["width"] > 1) == wanted]


def _tails(planes: list[Figures], of_all: str) -> Iterator[Finding]:
    levels = tail_levels(planes)
    if bad := [plane for plane, level in zip(planes, levels, strict=True) if level]:
        worst = max(bad, key=far_share)
        text = (
            f"too many hits are dropped or over 3 sigma off on {_count(bad)} {of_all},"
            f" most on {worst['name']} ({far_share(worst):.1%}): look for noise, wrong"
            " hits or a plane that moves"
        )
        yield Finding(max(levels), "plane_tails", text)
