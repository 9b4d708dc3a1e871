"""Samples of the cells' values from all ranks, and the medium's expansion on them."""

import math
import warnings

from mpi4py import MPI

import numpy as np

from ..integration.budget import Budget
from ..integration.media.expansion import Expansion
from ..integration.media.medium import Medium, Sites
from ..integration.media.varying import Varying, far_contrast
from ..integration.radial.tables import Distances
from ..runtime.arrays import Reals, distinct_rows
from ..runtime.mpi.parallel import bounding_box, median, on_root, together

# Up to so many different values, all are samples. An order has many tables where a weight has one.
_ALL_WEIGHTS, _ALL_ORDERS = 1024, 96
_BINS = 24  # of equal width, for each of the two values, its logarithm, and their pairs
_ROUNDS = 6  # in which the cells that are missed become samples
_MISS = 2  # times the allowed error, since a cell lies between the samples
_SYMMETRY_PROBES = 4
_SLOW_FROM = 5000  # cells, whose pairs take about a second
_DYNAMIC_RANGE = 1e7  # of r^(−2s) over all orders and scales, that the channels can hold


def select_samples(comm: MPI.Intracomm, sites: Sites, most: int) -> tuple[Sites, bool]:
    """The same samples on all ranks, and whether they are all the values: at ``most`` so many."""

    def merge(first: Sites | None, second: Sites | None) -> Sites | None:
        both = first and second and _different(_joined(first, second))
        return both if both and len(both.values) <= most else None

    own = _different(sites)
    everything = comm.allreduce(own if len(own.values) <= most else None, merge)
    if everything:
        return everything, True
    # The least value of each bin, and the greatest of all. That does not depend on the partition.
    low, high = bounding_box(comm, own.values)
    least = bounding_box(comm, np.where(own.values > 0, own.values, np.inf))[0]

    def thin_out(some: Sites) -> Sites:
        linear = (some.values - low) / np.where(high > low, high - low, 1)
        with np.errstate(all="ignore"):
            logarithmic = np.log(some.values / least) / np.log(high / least)
        logarithmic[~np.isfinite(logarithmic)] = 0
        coarse = np.floor(linear * math.sqrt(_BINS)) @ _BINS ** np.arange(len(low))
        chosen = [np.argsort(some.values, axis=0, kind="stable")[-1:].ravel()]
        for bins in (*np.floor(_BINS * linear).T, *np.floor(_BINS * logarithmic).T, coarse):
            chosen.append(np.unique(bins, return_index=True)[1])
        return some.take(np.unique(np.concatenate(chosen)))

    return comm.allreduce(thin_out(own), lambda *both: thin_out(_different(_joined(*both)))), False


def _joined(first: Sites, second: Sites) -> Sites:
    return Sites(*(np.concatenate(both) for both in zip(first, second, strict=True)))


def _different(sites: Sites) -> Sites:
    """One cell for each pair of values, sorted by them."""
    return sites.take(distinct_rows(sites.values)[0])


def survey(
    comm: MPI.Intracomm,
    medium: Medium,
    sites: Sites,
    radii: Reals,
    distances: Distances | None,
    budget: Budget,
) -> Varying:
    """Check a medium on each rank's cells. It is expanded if ``distances`` are given.

    Rank 0 alone makes every choice. Another processor may round ``combine`` or a power differently,
    and would then choose channels that mean something else.
    """
    most = _ALL_ORDERS if medium.order else _ALL_WEIGHTS
    samples, is_complete = select_samples(comm, sites, most)
    samples, sites = medium.with_twins(samples), medium.with_twins(sites)
    with together(comm):
        own_orders = medium.of_each(sites)[1]
        medium.check_symmetry(samples, samples)
        probes = np.linspace(0, len(samples.values) - 1, _SYMMETRY_PROBES).astype(int)
        medium.check_symmetry(sites, samples.take(probes))
    orders = comm.bcast(np.unique(medium.tabulate(samples, samples)[1]))
    if is_complete:
        own_orders = comm.bcast(np.unique(medium.of_each(samples)[1]))
    else:
        own_orders = np.concatenate(bounding_box(comm, own_orders[:, None]))
    varying = Varying(medium, orders, own_orders, is_complete, None, budget)
    if not distances:
        return varying

    typical = median(comm, radii) if medium.order else distances.smallest_cell
    window = _choose_window(distances, typical, orders[-1] - orders[0])
    budget = budget.for_far_contrast(far_contrast(medium, samples, typical), sites.points.shape[1])
    window, budget = comm.bcast((window, budget))

    def expand() -> Expansion:
        return Expansion(medium, samples, is_complete, window, budget).with_medium(None)

    for _ in range(_ROUNDS):
        found = comm.bcast(on_root(comm, expand)).with_medium(medium)
        if not found.holds:
            break
        with together(comm):
            misses = np.zeros(0) if is_complete else found.misses(sites)
        missed = sites.take(np.flatnonzero(misses > _MISS))
        if not comm.allreduce(len(missed.values)):
            return varying._replace(expansion=found, budget=budget)
        samples = _different(_joined(samples, select_samples(comm, missed, _BINS)[0]))
    _warn_of_cost(comm, len(radii), bool(medium.tabulate(samples, samples)[0].any()))
    return varying


def _choose_window(distances: Distances, typical: float, spread: float) -> tuple[float, float]:
    """The distances of far blocks. On a steeply graded mesh, those about a ``typical`` radius."""
    shortest, longest = 2 * distances.smallest_cell, distances.longest / 2
    widest = math.log(_DYNAMIC_RANGE) / (2 * spread + 1e-9)
    ratio = math.exp(min(widest, math.log(longest / shortest)))
    shortest = min(max(typical / 30, shortest), longest / ratio)
    return shortest, shortest * ratio


def _warn_of_cost(comm: MPI.Intracomm, cells: int, has_weights: bool) -> None:
    if comm.allreduce(cells) > _SLOW_FROM and has_weights:
        warnings.warn(
            "combine is no short sum of products on these values, so every pair of cells is "
            "integrated by itself. The result is as accurate, but time and memory grow like the "
            "square of the mesh's size. That happens for a function with a kink, such as the "
            "minimum of a smooth field, and for a table of many materials. Use a smooth function, "
            "such as the harmonic mean, or round the values to a few dozen levels.",
            stacklevel=2,
        )
