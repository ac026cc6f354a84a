"""Where tiles run: how wide they are, which device takes each, and the threads that feed them."""

import os
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from dervec.solvers.platforms import usable_cores

Job = TypeVar("Job")
Result = TypeVar("Result")

CPU_LANES = 128  # a tile's year then fits the last-level cache, and in JAX its day a core's cache
_MOST_GPU_LANES = 65_536
GPU_SERIES_PER_TILE = 80  # a program's peak memory, in series; `make bench-gpu` checks it
_GPU_TILES_IN_FLIGHT = 2
_ASSUMED_GPU_BYTES = 4 << 30


def tile_width(problems: int, bytes_per_series: int, device: Any = None) -> int:
    """Return a tile's number of lanes: few on a CPU, to stay in cache, and many on a GPU."""
    device = device or jax.local_devices()[0]
    if device.platform == "cpu":
        return CPU_LANES
    memory = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_GPU_BYTES)
    fits = max(memory // (_GPU_TILES_IN_FLIGHT * GPU_SERIES_PER_TILE * bytes_per_series), 1)
    needed = max(-(-problems // jax.device_count()), CPU_LANES)
    # Powers of two keep the number of compiled shapes small.
    return min(1 << (fits.bit_length() - 1), 1 << (needed - 1).bit_length(), _MOST_GPU_LANES)


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def describe_devices() -> str:
    device, processes = jax.local_devices()[0], jax.process_count()
    text = f"{jax.local_device_count()} x {device.device_kind}"
    if on_cpu():
        text += f" ({usable_cores()} cores)"
    return text if processes == 1 else f"{text}, in each of {processes} processes"


def keep(array: Any) -> Any:
    """Copy an array to the accelerator, if any, so that several runs of a tile can reuse it."""
    return array if on_cpu() else jax.device_put(array)


def compiler_options(platform: str) -> dict[str, Any]:
    """Return dervec's XLA options, except for those that the user's XLA_FLAGS already set."""
    flags = os.environ.get("XLA_FLAGS", "")
    if platform == "cpu":
        # XLA uses at most 256-bit vectors by default. A CPU without 512 uses the widest it has.
        width = "xla_cpu_prefer_vector_width"
        return {} if width in flags else {width: 512}
    if "xla_gpu_enable_command_buffer" in flags:
        return {}
    # Loops are captured in CUDA graphs, since XLA otherwise tests each loop condition on the host.
    return {
        "xla_gpu_enable_command_buffer": "FUSION,CUBLAS,CUBLASLT,CONDITIONAL,WHILE",
        "xla_gpu_graph_min_graph_size": 1,  # a whole loop counts as one operation
    }


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def in_threads(work: Callable[[Job], Result], jobs: Sequence[Job]) -> Generator[Result, None, None]:
    """Run jobs in a thread pool, and yield their results in order.

    Only a few jobs are in flight at once, which bounds the memory. Jobs go to the local devices in
    turn. float64 is enabled only inside the jobs, so the caller's JAX settings are unchanged.
    """
    local = jax.local_devices()

    def on_its_device(number: int) -> Result:
        with jax.enable_x64(True), jax.default_device(local[number % len(local)]):
            return work(jobs[number])

    if len(jobs) == 1:
        yield on_its_device(0)
        return
    # Freeing one large block raises glibc's thresholds for returning memory to the system, so each
    # tile reuses memory instead of faulting it in again. The untouched block costs nothing.
    np.empty(31 << 20, np.uint8)
    threads = usable_cores() if on_cpu() else _GPU_TILES_IN_FLIGHT * len(local)
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Result]] = deque()
    # Every core already has a job, so BLAS threads would only compete with the jobs.
    with _blas().limit(limits=1, user_api="blas"):
        try:
            for number in range(len(jobs)):
                pending.append(pool.submit(on_its_device, number))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
