"""How a file is refused. A message continues the file's name, so it starts with "it" or "its"."""

from collections.abc import Iterator
from contextlib import contextmanager

_CONVERT = "Export the mesh as gmsh .msh, .vtu or .xdmf."


class RefusalError(ValueError):
    """A file is refused for a cause that a reader has established."""


def damaged(evidence: str) -> RefusalError:
    """The error for a file that contradicts itself or ends too early, and for no other."""
    return RefusalError(f"it is damaged or cut off: {evidence}. Save it again.")


def check_count(announced: int, listed: int, what: str) -> None:
    """Refuse a file that lists fewer or more of something than it announces."""
    evidence = f"it announces {announced} {what} and lists {listed}"
    if listed < announced:
        raise damaged(evidence)
    if listed > announced:
        raise RefusalError(f"{evidence}. Correct the count.")


def several(what: str) -> RefusalError:
    """The error for a file with more than one mesh, where ``what`` is such as "2 zones"."""
    return RefusalError(f"it holds {what}. Save the one that you need to its own file.")


def unsupported(feature: str, remedy: str = _CONVERT) -> RefusalError:
    """The error for a valid file that uses something that we do not read."""
    return RefusalError(f"it {feature}, which is not supported. {remedy}")


def axisymmetric(element: str) -> RefusalError:
    """The error for cells that stand for a body of revolution."""
    return unsupported(
        f"has axisymmetric cells of the type {element}, and so stands for a body of revolution",
        "Mesh that body in 3D. For the flat section itself, use a plane type of cell.",
    )


def periodic(evidence: str) -> RefusalError:
    """The error for a mesh whose sides are to be joined."""
    return unsupported(
        f"is periodic ({evidence})",
        "The operator would not reach from one side to the other. For the domain with u = 0 on "
        "those sides, save the mesh without that.",
    )


def unreadable(reader: str, reason: str) -> RefusalError:
    """The error for a failure whose cause is not known."""
    return RefusalError(
        f"it could not be read by {reader} ({' '.join(reason.split())}). Check that the file is "
        "complete and in the format that its name says, or export it in another format."
    )


@contextmanager
def explained(reader: str) -> Iterator[None]:
    """Turn any failure inside a reader into a refusal that gives the reader's own reason."""
    try:
        yield
    except (RefusalError, PermissionError):
        raise
    except MemoryError:
        raise RefusalError(
            f"it does not fit in memory while {reader} reads it. If it is a mesh that large, save "
            "it as XDMF, of which each rank reads only its share."
        ) from None
    except Exception as error:
        if isinstance(error, ImportError) or "cannot open shared object" in str(error):
            raise RefusalError(
                f"its reader cannot be loaded ({error}). Install what is missing."
            ) from None
        reason = f"{type(error).__name__}: {error}".removesuffix(": ")
        raise unreadable(reader, reason) from None
