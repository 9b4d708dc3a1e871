"""What the user has chosen for SLEPc's solver, in the options or on the object."""

from typing import Any, NamedTuple

from petsc4py import PETSc

_NO_TARGET = 1e-300  # in place of SLEPc's 0, so that a user's setTarget(0) shows as a change


class Settings(NamedTuple):
    """The settings of an EPS that have a default of ours. None is unset."""

    method: str | None = None
    transform: str | None = None
    preconditioner: str | None = None
    which: int | None = None
    target: complex | None = None
    shift: complex | None = None
    tolerance: float | None = None
    iterations: int | None = None
    columns: int | None = None  # ncv
    projected: int | None = None  # mpd


class Choices:
    """The user's settings. Those on the object are what differs from how we left it."""

    def __init__(self, eps: Any) -> None:
        self._eps = eps
        eps.setTarget(_NO_TARGET)
        self._on_object = Settings()
        self.note_our_changes()

    def note_our_changes(self) -> None:
        """Call after configuring or solving."""
        self._left = self._read()

    def collect(self) -> Settings:
        """All that the user has chosen. The object comes before the options."""
        now = self._read()._asdict()
        changed = {name: value for name, value in now.items() if value != getattr(self._left, name)}
        if "target" in changed and changed.get("shift") == changed["target"]:
            del changed["shift"]  # SLEPc has done that
        self._on_object = self._on_object._replace(**changed)
        chosen = {name: v for name, v in self._on_object._asdict().items() if v is not None}
        return self._in_options()._replace(**chosen)

    def _read(self) -> Settings:
        eps, st = self._eps, self._eps.getST()
        tolerance, iterations = eps.getTolerances()
        columns, projected = eps.getDimensions()[1:]
        return Settings(
            method=eps.getType(),
            transform=st.getType(),
            preconditioner=st.getKSP().getPC().getType(),
            which=eps.getWhichEigenpairs(),
            target=eps.getTarget(),
            shift=st.getShift(),
            tolerance=tolerance,
            iterations=iterations,
            columns=columns if columns > 0 else None,
            projected=projected if projected > 0 else None,
        )

    def _in_options(self) -> Settings:
        options, which = PETSc.Options(self._eps.getOptionsPrefix()), self._eps.Which

        def value(name: str, get: Any) -> Any:
            return get(name) if options.hasName(name) else None

        parts = {
            "eps_smallest_real": which.SMALLEST_REAL,
            "eps_smallest_magnitude": which.SMALLEST_MAGNITUDE,
            "eps_largest_real": which.LARGEST_REAL,
            "eps_largest_magnitude": which.LARGEST_MAGNITUDE,
            "eps_all": which.ALL,
            "eps_interval": which.ALL,
        }
        return Settings(
            method=value("eps_type", options.getString),
            transform=value("st_type", options.getString),
            preconditioner=value("st_pc_type", options.getString),
            which=next((part for name, part in parts.items() if options.hasName(name)), None),
            target=value("eps_target", options.getScalar),
            shift=value("st_shift", options.getScalar),
            tolerance=value("eps_tol", options.getReal),
            iterations=value("eps_max_it", options.getInt),
            columns=value("eps_ncv", options.getInt),
            projected=value("eps_mpd", options.getInt),
        )
