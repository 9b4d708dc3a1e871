"""The errors for pairs that compiled code could not integrate."""

from ..simplices import Cells, format_point
from .records import Fault

_FAULTS = {
    Fault.CONTACT: (
        "overlaps another, or touches it away from their vertices (a hanging node). Mesh the "
        "domain as a whole, so that cells meet vertex to vertex."
    ),
    Fault.TOO_CLOSE: (
        "runs along a gap or a sliver that is too thin for its width to be integrated. Close the "
        "gap, or use smaller cells there."
    ),
    Fault.TOO_THIN: (
        "or one near it is so thin that round-off would spoil tol, where the horizon cuts the "
        "two. Use a larger tol, less stretched cells, or cells shorter than half the horizon."
    ),
}


def check_fault(cells: Cells, fault: int, cell: int) -> None:
    """Raise the error for a fault at one of the ``cells``, if there is a fault."""
    if fault != Fault.NONE:
        where = format_point(cells.corners[cell].mean(axis=0))
        raise ValueError(f"The cell at {where} {_FAULTS[Fault(fault)]}")
