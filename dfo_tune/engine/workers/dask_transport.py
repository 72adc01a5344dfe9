"""Calls on a Dask cluster. Importing this needs `distributed`."""

import uuid
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from typing import Any

from distributed import KilledWorker, WorkerPlugin, get_worker, worker_client

from dfo_tune.engine.workers.transports import Function, Transport


class DaskTransport(Transport):
    """Sends the function, with all the data that it holds, to each worker once.

    It goes as a plugin, which also reaches a worker that joins later. Of scattered data, Dask drops
    the spare copies every few seconds, and then sends them again.
    """

    crashes = (KilledWorker,)

    def __init__(self, function: Function, client: Any, options: dict[str, Any]) -> None:
        self._client, self._options = client, options | {"pure": False}
        self._name = f"dfo-tune-{uuid.uuid4().hex}"
        self._stack = ExitStack()
        client.register_plugin(_Holder(function), name=self._name)
        if _in_a_task():  # It must free its thread while it waits, or its calls may find none.
            self._stack.enter_context(worker_client())

    def start(self, arguments: tuple[Any, ...]) -> Future[Any]:
        return self._client.submit(partial(_evaluate, self._name, arguments), **self._options)

    def recover(self) -> None:
        self._client.wait_for_workers(1)

    def close(self, unfinished: list[Future[Any]]) -> None:
        with self._stack:
            self._client.cancel(unfinished)
            self._client.unregister_worker_plugin(self._name)


class _Holder(WorkerPlugin):
    def __init__(self, function: Function) -> None:
        self.function = function


def _in_a_task() -> bool:
    try:
        get_worker()
    except ValueError:
        return False
    return True


def _evaluate(name: str, arguments: tuple[Any, ...]) -> Any:
    holder: Any = get_worker().plugins[name]
    return holder.function(*arguments)
