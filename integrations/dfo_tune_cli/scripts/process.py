"""A script's processes, which are ended together."""

import io
import math
import os
import select
import signal
import subprocess
import termios
import threading
import time
import tty
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import psutil

_GRACE_SECONDS = 5.0  # Between SIGTERM and SIGKILL, in which a script may save its work.
# After a script's exit, a child such as `tee` may still print, and another may never stop. These
# reads are enough to empty the terminal, and a silent one counts as several.
_LAST_READS, _SILENCE = 100, 10
_POLL_SECONDS = 0.05
_WINDOW = (50, 250)  # Rows and columns. Progress bars cut off what does not fit.


class ProcessTree(io.RawIOBase):
    """A running script, as the stream of all that it prints. Closing that ends every process.

    It prints to a pseudo-terminal, since most languages hold back what they print to a pipe.
    """

    def __init__(
        self,
        arguments: list[str],
        environment: dict[str, str],
        log: BinaryIO,
        timeout: float | None,
        cancelled: threading.Event,
    ) -> None:
        self._log, self._cancelled = log, cancelled
        self._deadline, self._reads_left = time.monotonic() + (timeout or math.inf), _LAST_READS
        self._output, terminal = os.openpty()
        try:
            self._terminal = os.fstat(terminal)
            tty.setraw(terminal)
            termios.tcsetwinsize(terminal, _WINDOW)
            self._script = subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                stdout=terminal,
                stderr=terminal,
                env=environment,
                start_new_session=True,
            )
        except BaseException:
            os.close(self._output)
            super().close()
            raise
        finally:
            os.close(terminal)

    @property
    def status(self) -> int | None:
        return self._script.poll()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while self._reads_left > 0:
            if self._cancelled.is_set():
                raise KeyboardInterrupt
            if not (exited := self.status is not None) and time.monotonic() > self._deadline:
                raise TimeoutError
            if chunk := self._read(len(buffer)):
                self._reads_left -= exited
                buffer[: len(chunk)] = chunk
                return len(chunk)
            if exited:
                self._reads_left -= _LAST_READS if chunk is None else _SILENCE
        return 0

    def close(self) -> None:
        if self.closed:
            return
        super().close()
        tree, deadline = self._living(set()), time.monotonic() + _GRACE_SECONDS
        try:
            self._send(signal.SIGTERM, tree)
            while tree and time.monotonic() < deadline:
                self._read()  # A process that prints its farewell must not block.
                tree = self._living(tree)
        finally:
            self._send(signal.SIGKILL, tree)
            self._script.wait()
            os.close(self._output)

    def _send(self, number: int, tree: set[psutil.Process]) -> None:
        """Signal the script's group at once, so that no shell starts its next command."""
        with suppress(OSError):
            os.killpg(self._script.pid, number)
        for process in tree:
            with suppress(psutil.Error, OSError):
                if os.getpgid(process.pid) != self._script.pid:
                    process.send_signal(number)

    def _read(self, size: int = io.DEFAULT_BUFFER_SIZE) -> bytes | None:
        """Wait a moment for output, and log it. Give None once no process can print any more."""
        if not select.select([self._output], [], [], _POLL_SECONDS)[0]:
            return b""
        chunk = b""
        with suppress(OSError):  # Linux reports the end as an error.
            chunk = os.read(self._output, size)
        if not chunk:
            with suppress(subprocess.TimeoutExpired):
                self._script.wait(_POLL_SECONDS)
        self._log.write(chunk)
        return chunk or None

    def _living(self, known: set[psutil.Process]) -> set[psutil.Process]:
        """Give the known processes, those of the script's session or terminal, and their own."""
        found: set[psutil.Process] = set()
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if process not in found and (
                    process in known
                    or os.getsid(process.pid) == self._script.pid
                    or os.path.samestat(Path(f"/proc/{process.pid}/fd/2").stat(), self._terminal)
                ):
                    alive = process.status() != psutil.STATUS_ZOMBIE
                    found |= {process, *process.children(recursive=True)} if alive else set()
        return found
