"""Folders and child processes that do not outlive this process, however it ends."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

# Each line of input names the process that is at work, or none. The input ends when we close it or
# die, so this also clears up after a kill that we cannot handle, or an abort inside a library.
_CLEANER = """trap '' HUP INT TERM
while read -r line; do worker=$line; done
[ -z "$worker" ] || kill -KILL "$worker"
rm -rf -- "$1"
"""


class Scratch:
    """A folder for work in progress."""

    def __init__(self, folder: Path, cleaner: "subprocess.Popen[bytes]") -> None:
        self.folder, self._cleaner = folder, cleaner

    def run(self, command: Sequence[str]) -> tuple[int, str]:
        """Run a program that ends when we do, and return its status and its standard error."""
        nothing = subprocess.DEVNULL
        with subprocess.Popen(
            command, stdin=nothing, stdout=nothing, stderr=subprocess.PIPE
        ) as child:
            try:
                self._tell(str(child.pid))
                errors = child.communicate()[1]
            finally:
                child.kill()
                self._tell("")
        return child.returncode, errors.decode(errors="replace")

    def _tell(self, line: str) -> None:
        assert self._cleaner.stdin
        self._cleaner.stdin.write(f"{line}\n".encode())


@contextmanager
def scratch(parent: Path | None = None, prefix: str = "fraclap-") -> Iterator[Scratch]:
    """Make a private folder in ``parent``, or among the temporary files, for this block."""
    folder = Path(tempfile.mkdtemp(".part", prefix, parent)).absolute()
    with subprocess.Popen(
        ["/bin/sh", "-c", _CLEANER, "fraclap-cleaner", folder],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # where a kill of our process group does not reach it
    ) as cleaner:
        yield Scratch(folder, cleaner)
