"""The picture of a plan."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.bits import Floats, Ints, bit_field, to_words
from ..observables.matrix.source import MatrixSource
from ..observables.source import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PIXEL_BITS = 8
_CORNER_BITS = 5
_SAMPLED_ROWS = 2048
_MOST_LABELS = 24


def draw_source(source: Source, title: str) -> Figure:
    """Draw an observable in its own qubits, before any layout."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("draw() needs Matplotlib; install the package's 'plot' extra") from None
    if any(len(term.blocks) > 1 for term in source.terms):
        raise ValueError("projectors on X or Y cannot be drawn; expand them with as_paulis()")
    masks = sorted(source.classes())
    index = {mask: place for place, mask in enumerate(masks)}
    classes = np.array(
        [index[sum(b.mask for b in term.blocks)] for term in source.terms], dtype=int
    )
    bounds = [term.size.bound for term in source.terms]
    weights = np.bincount(classes, bounds, len(masks)).astype(float)
    weights[:1] += abs(source.constant)
    palette = pyplot.get_cmap("tab20")(np.r_[0:20:2, 1:20:2])
    # The last colour, white, is for pixels without entries.
    colours = np.vstack([palette[np.arange(len(masks)) % len(palette)], np.ones(4)])
    # A band is a mere line on a large matrix, so its first rows get a panel of their own.
    views = [source.num_bits] + [_CORNER_BITS] * (source.num_bits > _CORNER_BITS + 1)
    figure, axes = pyplot.subplots(
        1, len(views) + 1, figsize=(4 * len(views) + 4.5, 4.3), layout="constrained"
    )
    for panel, bits in zip(axes, views, strict=False):
        image = (
            _stored_image(source, masks, bits)
            if isinstance(source, MatrixSource)
            else _sampled_image(source, masks, classes, bits)
        )
        edge = 2.0**bits - 0.5
        panel.imshow(colours[image], extent=(-0.5, edge, edge, -0.5), interpolation="nearest")
        shown = "Entries by class" if bits == source.num_bits else f"The first {2**bits} rows"
        panel.set(title=shown, xlabel="column", ylabel="row")
        panel.locator_params(integer=True)
    _draw_weights(axes[-1], masks, weights, colours[:-1])
    figure.suptitle(title)
    if "inline" in pyplot.get_backend():
        # A notebook would show it twice.
        pyplot.close(figure)
    return figure


def _blank(bits: int) -> tuple[Ints, int]:
    """Return an empty image of the top left 2^bits rows, and the low bits that a pixel hides."""
    hidden = max(0, bits - _PIXEL_BITS)
    return np.full((2 ** (bits - hidden),) * 2, -1), hidden


def _stored_image(source: MatrixSource, masks: list[int], bits: int) -> Ints:
    image, hidden = _blank(bits)
    entries = source.matrix[: 2**bits, : 2**bits].tocoo()
    places = entries.row >> hidden, entries.col >> hidden
    # Where entries share a pixel, the highest class, usually the rarest, shows.
    np.maximum.at(image, places, np.searchsorted(masks, entries.row ^ entries.col))
    return image


def _sampled_image(source: Source, masks: list[int], classes: Ints, bits: int) -> Ints:
    """Ask for the entries in all rows, or in a sample of them if they are many."""
    image, hidden = _blank(bits)
    if source.constant:
        np.fill_diagonal(image, 0)
    states = to_words(range(min(2**bits, _SAMPLED_ROWS)), source.num_bits)
    if 2**bits > _SAMPLED_ROWS:
        noise = np.random.default_rng(0).integers(2**64, size=states.shape, dtype=np.uint64)
        states = noise & to_words([2**bits - 1], source.num_bits)
    rows = bit_field(states, hidden, bits - hidden)
    for term, place in enumerate(classes.tolist()):
        if not masks[place] >> bits:
            found = rows[source.coefficients(np.full(len(states), term), states) != 0]
            np.maximum.at(image, (found, found ^ masks[place] >> hidden), place)
    return image


def _draw_weights(panel: Axes, masks: list[int], weights: Floats, colours: Any) -> None:
    places = np.arange(len(masks))
    if len(masks) <= 256:
        panel.bar(places, weights, color=colours)
    else:
        panel.scatter(places, weights, c=colours, s=6)
    if len(masks) and weights.max() > 100 * weights.min() > 0:
        panel.set_yscale("log")
    labelled = places[:: 1 + len(masks) // _MOST_LABELS]
    labels = [str(masks[at]) if masks[at] < 10**7 else f"{masks[at]:.1e}" for at in labelled]
    panel.set_xticks(labelled, labels, rotation=90, fontsize="small")
    panel.set(title="Weight of each class", xlabel="row XOR column", ylabel="largest entry")
