"""Branch and bound along a line: where to try next, given the loss and its slope at some points.

1. Try an even grid.
2. For each interval between neighbours, work out a bound: the least loss to expect inside it.
3. Split the interval with the lowest bound, and go back to 2. Stop when no bound is below the
   least loss found, the incumbent.

The profile loss has no known Lipschitz constant, so the bounds are not proved. They allow for
sampling noise with weights that were chosen by experiment, on simulated and real returns.
`benchmarks/optimum.py` checks the result against a dense search.
"""

from typing import Annotated, Any, NamedTuple

import numba
import numpy as np

from caviar_mc.runtime.compilation import helper, subroutine

MOST_POINTS = 4000  # reached only where the loss is flat, so that every value is as good
_TOLERANCE = 1e-11  # a smaller gain, as a share of the loss, is not sought
_NARROWEST = 1e-10  # an interval that is not split, in s
# A line that lies above the incumbent of other lines is searched to this share of the difference.
_ROUGH_LINE = 0.1
_SHORT = 0.05  # in s; over more, the loss might leave a smooth piece and return to it
_SAME_POINT = 1e-6  # in s; the slope of a point further off says nothing about a kink

# Noise bends the loss over a distance d by `noise` × (2 d² + 1.5 d^1.5). The first term is the
# curvature of a smooth random function. The second is for its kinks, over which the slope moves as
# a random walk does, by √d.
_SMOOTH_NOISE, _KINKED_NOISE = 2.0, 1.5
_CONCAVITY = 2.0  # times the concavity that the slopes at the ends show, as inside it may be more
# The straight tangents' crossing is tried if they promise this share of the bound's gain.
_REAL_GAIN = 0.1
# With complex roots, an interval this many times longer in resonance than in s has many valleys.
# The deepest is expected within this many times the noise, and this share of the flank's term.
_MANY_VALLEYS, _DEEPEST_VALLEY, _FLANK_AMONG_VALLEYS = 1.5, 12.0, 0.25

_FIELDS = [
    ("s", "f8"),
    ("loss", "f8"),
    ("slope", "f8"),  # in s
    ("across", "f8"),  # the slope in the second lag, where that is searched outside this line
    ("piece", "i8"),  # the loss is smooth between points that have the same; 0 where unknown
    ("number", "i8"),  # in the order of trial
    ("bound", "f8"),  # no lower loss is expected up to the next point; NaN until worked out
    ("split", "f8"),  # where to try next in that interval
]
POINT = np.dtype((np.record, _FIELDS))
Points = Annotated[Any, numba.from_dtype(POINT)[::1]]  # sorted by s


class Line(NamedTuple):
    """The range of s that is searched, and what the bounds need to know of it."""

    low: float
    high: float
    steps: int  # of the grid that is tried first
    noise: float  # the share of the loss that sampling noise moves
    resonance: float  # how fast the filter changes with the angle of its complex roots
    incumbent: float  # the least loss on other lines


@subroutine()
def insert(
    points: Points, count: int, s: float, loss: float, slope: float, across: float, piece: int
) -> None:
    """Add a point to the first `count`."""
    place = count
    while place > 0 and points[place - 1].s > s:
        points[place] = points[place - 1]
        place -= 1
    point = points[place]
    point.s, point.loss, point.slope, point.across = s, loss, slope, across
    point.piece, point.number, point.bound = piece, count, np.nan
    if place > 0:
        points[place - 1].bound = np.nan


@subroutine()
def next_trial(points: Points, count: int, line: Line) -> tuple[float, int, int]:
    """The s to try, or NaN when done, and the places of its neighbours on the left and right."""
    if count <= line.steps:  # from the middle upwards, where the loss is likeliest to be low
        place = line.steps // 2 + count
        neighbour = count - 1 if place <= line.steps else 0
        place = place if place <= line.steps else line.steps - count
        return line.low + (line.high - line.low) * place / line.steps, neighbour, neighbour
    best = points[lowest(points, count)].loss
    if best == 0 or count == MOST_POINTS:
        return np.nan, 0, 0
    likeliest = 0
    for i in range(count - 1):
        if np.isnan(points[i].bound):
            points[i].bound, points[i].split = _bound(points[i], points[i + 1], line, best)
        if points[i].bound < points[likeliest].bound:
            likeliest = i
    margin = max(_TOLERANCE * best, _ROUGH_LINE * (best - line.incumbent))
    if not points[likeliest].bound < best - margin:
        return np.nan, 0, 0
    return points[likeliest].split, likeliest, likeliest + 1


@helper
def lowest(points: Points, count: int) -> int:
    """The place of the least loss; of equal ones, that tried first."""
    best = 0
    for i in range(1, count):
        one, other = points[i], points[best]
        if one.loss < other.loss or (one.loss == other.loss and one.number < other.number):
            best = i
    return best


@helper
def _bound(left: Any, right: Any, line: Line, best: float) -> tuple[float, float]:
    """The least loss to expect between two points, and the s at which to look for it.

    It is where the tangents at both ends meet, each bent down by a parabola: at a distance x from
    its end, by `bend` × x² / width. A convex loss would need no bend. This one has three terms:
    for noise, for the concave flank of a deep valley, and for any concavity that the ends show.
    """
    width, least = right.s - left.s, min(left.loss, right.loss)
    if width < _NARROWEST:
        return least, left.s
    is_smooth = left.piece != 0 and left.piece == right.piece and width < _SHORT
    if is_smooth and left.slope * right.slope > 0:  # a flank, with no kink to hide a valley
        return least, left.s
    noise, flank = best * line.noise, (least - best) * width
    distance = width
    if line.resonance:
        first, last = np.arctan(np.sinh(left.s)), np.arctan(np.sinh(right.s))  # the roots' angles
        distance = max(width, line.resonance * (last - first))
        if distance > _MANY_VALLEYS * max(width, 1.0):  # so the tangents say nothing
            bound = least - _DEEPEST_VALLEY * noise - _FLANK_AMONG_VALLEYS * flank
            middle = np.arcsinh(np.tan((first + last) / 2))
            return bound if bound < min(best, line.incumbent) else least, middle
    secant = (right.loss - left.loss) / width
    under, over = secant - left.slope, right.slope - secant
    by_noise = noise * (_SMOOTH_NOISE * distance + _KINKED_NOISE * np.sqrt(distance))
    bend = by_noise * distance / width + flank + _CONCAVITY * max(0.0, max(-under, -over))
    share = (over + bend) / (under + over + 2 * bend)
    bound = left.loss + share * width * (left.slope - bend * share)
    if under > 0 and over > 0:  # the straight tangents cross where a single kink would lie
        crossing = over / (under + over)
        if least - (left.loss + crossing * width * left.slope) > _REAL_GAIN * (least - bound):
            share = crossing
    return min(bound, least), left.s + share * width


@helper
def across_at_minimum(
    points: Points, count: int, edge_low: float, edge_high: float
) -> tuple[float, int]:
    """How the line's least loss changes as the line moves sideways: its slope, and its piece.

    At a kink, the slope is the blend of both sides that is flat along the line, and it changes
    smoothly while both keep their pieces. At an end of the line, the minimum moves with that end,
    whose s changes at the rate `edge_low` or `edge_high`.
    """
    place = lowest(points, count)
    best, step = points[place], 1 if points[place].slope < 0 else -1
    while 0 <= place + step < count:
        place += step
        other = points[place]
        if other.slope * best.slope < 0:
            share = best.slope / (best.slope - other.slope)
            piece = best.piece + other.piece if best.piece != 0 and other.piece != 0 else 0
            return best.across + share * (other.across - best.across), piece
        if abs(other.s - best.s) > _SAME_POINT:
            return best.across, 0
    return best.across + best.slope * (edge_high if step > 0 else edge_low), 0
