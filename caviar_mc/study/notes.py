"""The words under a study's tables: what its rates mean, and what became of its replications."""

from collections import Counter

import numpy as np

from caviar_mc.study.cell import meaning
from caviar_mc.study.summary import Summary


def problems(summary: Summary) -> list[str]:
    """What is missing, what failed and why, and how many fits ended on the bound."""
    lines = []
    tallies = list(zip(summary.experiment.cells, summary.tallies, strict=True))
    for cell, tally in tallies:
        where = cell.label
        if tally.missing:
            lines.append(
                f"Incomplete at {where}: {tally.missing:,} missing, namely {tally.missing_numbers}."
            )
        names_of: dict[str, list[str]] = {}
        for name, counted in tally.failures.items():
            if causes := ", ".join(f"{n:,} ({cause})" for cause, n in counted.items()):
                names_of.setdefault(causes, []).append(name)
        for causes, names in names_of.items():
            lines.append(f"Failed and left out at {where}, for {', '.join(names)}: {causes}.")
        if draws := ", ".join(f"{n:,} for {name}" for name, n in tally.failed_draws.items() if n):
            lines.append(f"Bootstrap draws that failed and were left out at {where}: {draws}.")
    bound = [f"{one.fits_on_bound:,} at {cell.label}" for cell, one in tallies if one.fits_on_bound]
    if bound:
        lines.append(
            f"Fits on or past the bound of the search, which are kept: {'; '.join(bound)}."
        )
    return lines


def meanings_note(summary: Summary) -> list[str]:
    """Whether the rates are size or power: one note for each kind of null that is tested."""
    names_of: dict[str, list[str]] = {}
    for name, method in summary.experiment.methods.items():
        meanings = [meaning(cell, method) for cell in summary.experiment.cells]
        names_of.setdefault(_in_cells(meanings), []).append(name)
    if len(names_of) == 1:
        return [text[0].upper() + text[1:] for text in names_of]
    return [f"For {', '.join(names)}: {text}" for text, names in names_of.items()]


def _in_cells(meanings: list[str]) -> str:
    counts = Counter(meanings)
    if len(counts) == 1:
        return f"{meanings[0]}."
    return "in " + " In ".join(
        f"{n} of {len(meanings)} cells {text}." for text, n in counts.items()
    )


def agreement_note(summary: Summary) -> str | None:
    z = np.abs([comparison.z for comparison in summary.comparisons])
    if not z.size:
        unmatched = summary.experiment.published
        return "No published rate has the cell, method and α of one of ours." if unmatched else None
    return (
        f"Against {z.size} published rates: {np.sum(z <= 3)} have |z| ≤ 3, the largest |z| is "
        f"{z.max():.2f}, and the root mean square is {np.sqrt(np.mean(z**2)):.2f}."
    )


def holdout_note(summary: Summary) -> list[str]:
    config = summary.experiment.config
    count = "" if config.lists_holdouts else f"{config.holdout:,} "
    if config.T:
        return [f"The holdout is the {count}observations after the T that are fitted."]
    return [f"The holdout has {count}observations."] if count else []
