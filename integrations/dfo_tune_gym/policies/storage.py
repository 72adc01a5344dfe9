"""The policy file: a NumPy archive with a header in JSON. See docs/policy-search.md."""

import io
import json
import zipfile
import zlib
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from dfo_tune.types import Array
from dfo_tune_gym.policies.actions import Actions, actions_for
from dfo_tune_gym.policies.networks import Dense, Network, Table
from dfo_tune_gym.policies.normalizer import Normalizer
from dfo_tune_gym.policies.observations import Observations

FORMAT, VERSION = "dfo-tune policy", 2
MAX_MEGABYTES = 500  # Unpacked. That is sixty million weights.
_ARRAYS = "weights", "mean", "scale"
_DAMAGE = (
    *(ValueError, TypeError, LookupError, ArithmeticError, AttributeError, RuntimeError),
    *(EOFError, MemoryError, OSError, zipfile.BadZipFile, zlib.error),
)


class Contents(NamedTuple):
    observations: Observations
    actions: Actions
    network: Network
    normalizer: Normalizer
    weights: Array
    env_id: str | None
    masked: bool


class _Refusal(ValueError):
    """A sound file that cannot be used."""


def pack(contents: Contents) -> bytes:
    observations, actions, network, (n, mean, scale), weights, env_id, masked = contents
    header = {
        "format": FORMAT,
        "version": VERSION,
        "env_id": env_id,
        "observations": observations.description,
        "actions": actions.description,
        "network": network.describe(),
        "n_observed": n,
        "masked": masked,
    }
    archive = io.BytesIO()
    np.savez(archive, header=json.dumps(header), weights=weights, mean=mean, scale=scale)
    return archive.getvalue()


def unpack(file: BinaryIO, name: str, module: Any) -> Contents:
    """Read a file, for which errors use a name."""
    try:
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            return _read(archive, module)
    except _Refusal as refusal:
        raise ValueError(f"{name} {refusal}") from None
    except _DAMAGE as error:
        raise ValueError(
            f"{name} is damaged, or is not a dfo-tune policy file. Copy it again, or save the "
            "policy anew."
        ) from error


def _read(archive: Any, module: Any) -> Contents:
    if sum(member.file_size for member in archive.zip.infolist()) > MAX_MEGABYTES * 1e6:
        raise _Refusal(f"unpacks to more than {MAX_MEGABYTES} MB, which is the limit.")
    header = json.loads(archive["header"].item())
    if header["format"] != FORMAT:
        raise ValueError(header["format"])
    if (version := header["version"]) > VERSION:
        raise _Refusal(
            f"has format {version}, and this dfo-tune reads up to {VERSION}. Upgrade dfo-tune."
        )
    weights, *inputs = (archive[key].astype(float) for key in _ARRAYS)
    observations, actions = Observations(header["observations"]), actions_for(header["actions"])
    network = _read_network(header["network"], observations, actions, module)
    for array, size in [(weights, network.size), *((each, observations.size) for each in inputs)]:
        if array.shape != (size,) or not np.isfinite(array).all():
            raise ValueError("An array does not match the header.")
    env_id = None if header["env_id"] is None else str(header["env_id"])
    normalizer = Normalizer(int(header["n_observed"]), *inputs)
    if isinstance(network, Table) and (normalizer.mean.any() or (normalizer.scale != 1).any()):
        raise ValueError("A table needs its categories as they are.")
    masked = bool(header.get("masked"))
    return Contents(observations, actions, network, normalizer, weights, env_id, masked)


def _read_network(saved: Any, observations: Observations, actions: Actions, module: Any) -> Network:
    if "counts" in saved:
        if (counts := observations.counts) is None or saved["counts"] != list(counts):
            raise ValueError("The table does not match the observations.")
        return Table(counts, actions.size)
    if "module" not in saved:
        dense = Dense(tuple(saved["sizes"]), tuple(saved["activations"]), bool(saved["shortcut"]))
        if (dense.sizes[0], dense.sizes[-1]) != (observations.size, actions.size):
            raise ValueError("The network does not match the spaces.")
        return dense
    if module is None:
        raise _Refusal(
            f"holds the weights of a torch module, {saved['module']!r}, but not its code. Make "
            "one, and call Policy.load(path, module=...)."
        )
    from dfo_tune_gym.policies.modules import Module

    network = Module(module, observations)
    if (shapes := network.describe()["parameters"]) != saved["parameters"]:
        raise _Refusal(f"has the parameters {saved['parameters']}, but the module has {shapes}.")
    if network.describe()["fixed"] != saved["fixed"]:
        raise _Refusal(
            "was trained with other buffers or frozen parameters than the module has. Load the "
            "module's original state_dict into it first."
        )
    return network
