"""Measure attack()'s peak memory as the data, the budget and the batch grow."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import torch

from dfo_tune import attack

SHAPE = 3, 32, 32
RUNS = [(128, 50, 64), (1280, 50, 64), (128, 500, 64), (1280, 50, 640)]


def peak_megabytes(n_inputs: int, budget: int, batch_size: int) -> float:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(3 * 32 * 32, 10)).eval()
    stream = (torch.rand(32, *SHAPE) for _ in range(n_inputs // 32))
    attack(model, stream, eps=1e-4, max_queries=budget, batch_size=batch_size, keep_inputs=False)
    status = Path("/proc/self/status").read_text()  # Unlike getrusage, it omits the parent's peak.
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


if __name__ == "__main__":
    for run in RUNS:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            peak = process.submit(peak_megabytes, *run).result()
        print("{:,} inputs, {} queries, batches of {}:".format(*run), f"{peak:.0f} MB", flush=True)
