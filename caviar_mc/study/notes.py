"""The words under a study's tables: what the figures mean, and what became of the replications.

They speak only of the cells and methods that a table shows. Where they would take more than a few
lines they are summed up, and `details` has the rest, for the page.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.inference.accuracy import FIT_COUNTS, MEASURES
from caviar_mc.inference.case import FITTED
from caviar_mc.phrases import capitalised, count
from caviar_mc.study.cell import Cell
from caviar_mc.study.checks import where
from caviar_mc.study.grid import shown
from caviar_mc.study.measures import Row
from caviar_mc.study.summary import Summary
from caviar_mc.study.views import NOT_OF_ACCURACY, OF_TESTS

_MOST_LINES = 3  # on one subject; more are summed up in one
_MOST_NAMED = 4  # cells, causes or published rows in one line
_SEE_PAGE = "report.html has the detail."


def notes_under(summary: Summary, rows: Sequence[Row]) -> list[str]:
    """For a table or a figure of these rows. What its marks mean is for the display to say."""
    cells, names = sorted({row.cell for row in rows}), {row.method for row in rows}
    tests = [row for row in rows if row.measure in OF_TESTS]
    methods = [one for name, one in summary.experiment.methods.items() if name in names]
    of_accuracy = [row for row in rows if row.measure in summary.experiment.measures]
    forecasters = {row.method for row in of_accuracy}
    forecasters.update(*(one.forecasters for one in methods if tests))
    subjects = {row.method for row in rows if row.measure in NOT_OF_ACCURACY}
    subjects |= {
        f"the {'accuracy' if row.measure in MEASURES else row.measure} of {row.method}"
        for row in of_accuracy
    }
    is_fitted = FITTED in forecasters or "" in names or any(one.needs_fit for one in methods)
    return [
        *_meanings(summary, [row for row in tests if row.measure == "rate"] or tests),
        *(_holdout(summary) if forecasters else ()),
        *_critical_values(summary, [row for row in rows if row.measure == "size_adjusted"]),
        *_warnings(summary, cells, names, has_tests=bool(tests)),
        *_days_left_out(rows),
        *_incomplete(summary, cells, _MOST_LINES),
        *_failed(summary, cells, subjects, _MOST_LINES),
        *_warned(summary, cells, _MOST_LINES),
        *(_on_bound(summary, cells, _MOST_NAMED) if is_fitted else ()),
        *_refits(summary, cells, forecasters),
        *_agreement(summary, [row for row in tests if row.measure == "rate"]),
    ]


def details(summary: Summary) -> list[str]:
    """All that is missing, that failed and why, and that ended on a bound, cell by cell."""
    cells, every = range(len(summary.tallies)), np.inf
    subjects = {name for tally in summary.tallies for name in tally.failures}
    lines = [*_incomplete(summary, cells, every), *_failed(summary, cells, subjects, every)]
    lines += [*_warned(summary, cells, every), *_on_bound(summary, cells, every)]
    for cell in cells:
        lines += _refits(summary, [cell], summary.experiment.accuracy)
    return lines


def _meanings(summary: Summary, rows: Sequence[Row]) -> list[str]:
    """Whether the rates are size or power: one note for each kind of null that is tested."""
    cells_of: dict[str, dict[int, None]] = defaultdict(dict)
    for row in rows:
        cells_of[row.method][row.cell] = None
    names_of: dict[str, list[str]] = defaultdict(list)
    for name, places in cells_of.items():
        cells = [summary.experiment.cells[place] for place in places]
        meanings = [cell.meaning(cell.methods[name]) for cell in cells]
        names_of[_in_cells(meanings, cells)].append(name)
    if len(names_of) == 1:
        return list(map(capitalised, names_of))
    return [f"For {', '.join(names)}: {text}" for text, names in names_of.items()]


def _in_cells(meanings: list[str], cells: Sequence[Cell]) -> str:
    """Each meaning with its cells. The commonest comes last, and takes the rest."""
    *rarer, (usual, _) = sorted(Counter(meanings).items(), key=lambda item: item[1])
    parts = [
        text + where([i for i, one in enumerate(meanings) if one == text], cells)
        for text, _ in rarer
    ]
    parts.append(f"elsewhere {usual}" if rarer else usual)
    return ". ".join([parts[0], *map(capitalised, parts[1:])]) + "."


def _holdout(summary: Summary) -> list[str]:
    config = summary.experiment.config
    days = "observations" if config.lists_holdouts else count(config.holdout, "observation")
    if config.T:
        return [f"The holdout is the {days} after the T that are fitted."]
    return [] if config.lists_holdouts else [f"The holdout has {days}."]


def _critical_values(summary: Summary, rows: Sequence[Row]) -> Iterator[str]:
    """Where those of size-adjusted power came from, and why some have none."""
    cells, sources = summary.experiment.cells, summary.measurer.null_sources
    found = {
        (row.cell, row.method): sources[row.cell, row.method] for row in rows if row.shows != "size"
    }
    changes: dict[str, None] = {}
    for (place, name), near in found.items():
        for source in near if len(near) == 1 else ():
            own, null = cells[place].shown, cells[source.cell].shown
            moved = [
                f"{key} = {shown(one)}" for key, one in null.items() if one not in (own[key], None)
            ]
            if moved or source.method != name:
                changes[f"the cell with {', '.join(moved)}" if moved else "the true forecasts"] = (
                    None
                )
    if changes:
        origin = (
            " or ".join(changes)
            if len(changes) <= _MOST_NAMED
            else "the nearest cell under the null"
        )
        yield (
            f"Size-adjusted power takes each method's own critical values from {origin}, and "
            "shares out ties; power.csv names that cell for each row."
        )
    if tied := [(place, near) for (place, _), near in found.items() if len(near) > 1]:
        place, near = tied[0]
        yield (
            f"Size-adjusted power is left empty in {len(dict(tied)):,} cell(s), where two nulls "
            f"are as near: {cells[place].label} is as near to {cells[near[0].cell].label} as to "
            f"{cells[near[1].cell].label}. Choose with size_at."
        )
    if not all(found.values()):
        yield "Size-adjusted power is left empty where no like cell is known to have a true null."


def _warnings(
    summary: Summary, cells: Collection[int], names: Collection[str], *, has_tests: bool
) -> Iterator[str]:
    """The warnings of `check` that bear on these cells and methods. Like ones are summed up."""
    alike: dict[tuple[str, bool], list[str]] = defaultdict(list)
    for one in summary.findings:
        bears = not one.cells.isdisjoint(cells) and (not one.methods or set(one.methods) & {*names})
        if (one.is_warning or one.is_note) and bears and (has_tests or one.topic != "Levels"):
            alike[re.sub(r" \(at .*|\b\d[\d.,e+-]*", "", one.text), one.is_warning].append(one.text)
    for (_, is_warning), texts in alike.items():
        if len(texts) > _MOST_LINES:
            texts = [
                f"{texts[0]}, and likewise in {len(texts) - 1:,} more cases; `check` lists them"
            ]
        yield from (f"{'Warning' if is_warning else 'Note'}: {text}." for text in texts)


def _days_left_out(rows: Sequence[Row]) -> Iterator[str]:
    if any(np.isnan(row.days_left_out) for row in rows):
        yield (
            "A mean of the FZ0 loss or of the shortfall's error leaves out days without a usable "
            "shortfall. These results were stored without a count of those days."
        )


def _incomplete(summary: Summary, cells: Sequence[int], most: float) -> list[str]:
    lacking = [
        (summary.experiment.cells[i], summary.tallies[i])
        for i in cells
        if summary.tallies[i].missing
    ]
    lines = [
        f"Incomplete at {cell.label}: {tally.missing:,} missing, namely {tally.missing_numbers}."
        for cell, tally in lacking
    ]
    if len(lines) <= most:
        return lines
    total = sum(tally.missing for _, tally in lacking)
    return [f"{lines[0]} In all, {total:,} are missing in {len(lacking):,} cells. {_SEE_PAGE}"]


def _failed(
    summary: Summary, cells: Sequence[int], subjects: Collection[str], most: float
) -> list[str]:
    lines, of_draws, causes, by_subject = [], [], Counter[str](), Counter[str]()
    draws, total = Counter[str](), summary.experiment.config.replications
    for place in cells:
        label, tally = summary.experiment.cells[place].label, summary.tallies[place]
        names_of: dict[str, list[str]] = defaultdict(list)
        for name, counted in tally.failures.items():
            if counted and name in subjects:
                names_of[", ".join(f"{n:,} ({cause})" for cause, n in counted.items())].append(name)
                causes.update(counted)
                by_subject[name] = max(by_subject[name], sum(counted.values()))
        lines += [
            f"Failed and left out at {label}, for {', '.join(names)}: {text}."
            for text, names in names_of.items()
        ]
        own = {name: n for name, n in tally.failed_draws.items() if n and name in subjects}
        if own:
            draws.update(own)
            of_draws.append(
                f"Bootstrap draws that failed and were left out at {label}: {_counted(own)}."
            )
    if len(lines) > most:
        named = "; ".join(cause for cause, _ in causes.most_common(_MOST_NAMED))
        worst = _counted(dict(by_subject.most_common(_MOST_NAMED)))
        others = ", and no more for any other" if len(by_subject) > _MOST_NAMED else ""
        lines = [
            f"Failed and left out, of a cell's {total:,} replications: at most "
            f"{worst}{others} ({named}). {_SEE_PAGE}"
        ]
    if len(of_draws) > most:
        of_draws = [
            f"Bootstrap draws that failed and were left out, in all cells: {_counted(draws)}."
        ]
    return [*lines, *of_draws]


def _warned(summary: Summary, cells: Sequence[int], most: float) -> list[str]:
    subject, total, lines = "Replications in which a plug-in warned", Counter[str](), []
    for place in cells:
        if counts := summary.tallies[place].warnings:
            text = ", ".join(f"{n:,} ({cause})" for cause, n in counts.items())
            lines.append(f"{subject} at {summary.experiment.cells[place].label}: {text}.")
            total.update({cause.partition(": ")[0]: n for cause, n in counts.items()})
    if len(lines) <= most:
        return lines
    text = ", ".join(f"{n:,} ({cause})" for cause, n in total.most_common(_MOST_NAMED))
    return [f"{subject}, in all cells: {text}. {_SEE_PAGE}"]


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{n:,} for {name}" for name, n in counts.items())


def _on_bound(summary: Summary, cells: Sequence[int], most: float) -> list[str]:
    counts = {
        summary.experiment.cells[i].label: n
        for i in cells
        if (n := summary.tallies[i].fits_on_bound)
    }
    if not counts:
        return []
    text = "; ".join(f"{n:,} at {label}" for label, n in counts.items()) + "."
    if len(counts) > most:
        label, total = max(counts, key=counts.__getitem__), summary.experiment.config.replications
        text = (
            f"{sum(counts.values()) / total / len(cells):.1%} of all, and at most "
            f"{counts[label] / total:.1%} (at {label}). {_SEE_PAGE}"
        )
    return [f"Fits on or past the bound of the search, which are kept: {text}"]


def _refits(summary: Summary, cells: Sequence[int], forecasters: Collection[str]) -> Iterator[str]:
    """The forecasters' fits, as `_on_bound` and `_failed` count the model's."""
    totals: dict[str, Array] = {}
    for place in cells:
        for name, counts in summary.tallies[place].refits.items():
            if name in forecasters:
                totals[name] = totals.get(name, 0) + counts
    at = f" at {summary.experiment.cells[cells[0]].label}" if len(cells) == 1 else ""
    subjects = {
        "fits_on_bound": f"Forecasters' fits on the bound of the search{at}, which are kept",
        "failed_fits": f"Refits that failed{at}, after which the last fit went on",
    }
    for key, subject in subjects.items():
        pairs = {name: (one[FIT_COUNTS.index(key)], one[0]) for name, one in totals.items()}
        if parts := [
            f"{n:,.0f} of {fits:,.0f} for {name}" for name, (n, fits) in pairs.items() if n
        ]:
            yield f"{subject}: {', '.join(parts)}."


def _agreement(summary: Summary, rows: Sequence[Row]) -> Iterator[str]:
    experiment, places = summary.experiment, {row[:5] for row in rows}
    z = np.abs([one.z for one in summary.comparisons if one.ours[:5] in places])
    if z.size:
        yield (
            f"Against {count(z.size, 'published rate')}: "
            f"{np.sum(z <= 3)} have |z| ≤ 3, the largest |z| is "
            f"{z.max():.2f}, and the root mean square is {np.sqrt(np.mean(z**2)):.2f}."
        )
    matched = {id(one.published) for one in summary.comparisons}
    if rows and (others := [one for one in experiment.published if id(one) not in matched]):
        cells = [cell.whole_place for cell in experiment.cells]
        named = "; ".join(one.describe(cells) for one in others[:_MOST_NAMED])
        more = "; and others" if len(others) > _MOST_NAMED else ""
        yield (
            f"Not compared, for lack of a rate of ours with the same cell, method and α: "
            f"{len(others):,} of the {len(experiment.published):,} published rates, "
            f"namely {named}{more}."
        )
