"""torch's ambient modes, which are meant for the model and not for the search."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch
from torch import Tensor

_DEVICE_TYPES = "cpu", "cuda", "mps", "xpu"
_PAUSE = 0.05  # Seconds. A busy thread gets ten turns in this time.


class CallerModes:
    """The modes of this thread at the time when it is made."""

    def __init__(self) -> None:
        self.autocast, self._inference = _autocast_types(), torch.is_inference_mode_enabled()

    @contextmanager
    def resumed(self) -> Iterator[None]:
        """Enter them again, without gradients."""
        with torch.inference_mode(self._inference), torch.no_grad(), ExitStack() as stack:
            for device_type, dtype in self.autocast.items():
                stack.enter_context(torch.autocast(device_type, dtype))
            yield


@contextmanager
def plain_arithmetic() -> Iterator[None]:
    """Suspend autocast and gradients in this thread."""
    with torch.no_grad(), ExitStack() as stack:
        for device_type in _autocast_types():
            stack.enter_context(torch.autocast(device_type, enabled=False))
        yield


def random_state(device: torch.device) -> Tensor:
    states = [torch.get_rng_state()]
    if device.type == "cuda":
        states.append(torch.cuda.get_rng_state(device))
    return torch.cat(states)


def other_threads_draw(device: torch.device) -> bool:
    """Say whether torch's global generator moves while this thread waits."""
    state = random_state(device)
    time.sleep(_PAUSE if threading.active_count() > 1 else 0)
    return not torch.equal(state, random_state(device))


def _autocast_types() -> dict[str, torch.dtype]:
    """Give the type to which operations are cast, for each kind of device where they are."""
    enabled = filter(torch.is_autocast_enabled, _DEVICE_TYPES)
    return {each: torch.get_autocast_dtype(each) for each in enabled}
