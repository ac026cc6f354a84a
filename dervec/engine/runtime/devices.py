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

CPU_LANES = 128  # a tile's year then fits the last cache, and in JAX its day fits a core's own
_MOST_GPU_LANES = 65_536
GPU_SERIES_PER_TILE = 80  # the most memory that a program takes, which `make bench-gpu` checks
_GPU_TILES_IN_FLIGHT = 2
_ASSUMED_GPU_BYTES = 4 << 30


def tile_width(problems: int, bytes_per_series: int, device: Any = None) -> int:
    """Lanes in a tile: few on a CPU, to stay in cache, and as many as fit on an accelerator."""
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
    """Copy to an accelerator, once, an array that several runs of a tile will read."""
    return array if on_cpu() else jax.device_put(array)


def compiler_options(platform: str) -> dict[str, Any]:
    """What XLA is asked for beyond its defaults, unless the user's XLA_FLAGS say otherwise."""
    flags = os.environ.get("XLA_FLAGS", "")
    if platform == "cpu":
        # XLA stops at 256 bits even where the CPU has more. A narrower CPU uses what it has.
        width = "xla_cpu_prefer_vector_width"
        return {} if width in flags else {width: 512}
    if "xla_gpu_enable_command_buffer" in flags:
        return {}
    # Loops go in CUDA graphs, since XLA otherwise tests each condition on the host.
    return {
        "xla_gpu_enable_command_buffer": "FUSION,CUBLAS,CUBLASLT,CONDITIONAL,WHILE",
        "xla_gpu_graph_min_graph_size": 1,  # a whole loop counts as one
    }


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def in_threads(work: Callable[[Job], Result], jobs: Sequence[Job]) -> Generator[Result, None, None]:
    """Results in order, with only a few jobs in flight, so that memory stays flat.

    Jobs go to the local devices in turn. float64 is switched on for the jobs alone, so the
    caller's JAX settings are never touched.
    """
    local = jax.local_devices()

    def on_its_device(number: int) -> Result:
        with jax.enable_x64(True), jax.default_device(local[number % len(local)]):
            return work(jobs[number])

    if len(jobs) == 1:
        yield on_its_device(0)
        return
    # glibc hands freed memory back to the system, to be faulted in again for the next tile, unless
    # it has seen a block this large freed. Untouched, the block costs nothing.
    np.empty(31 << 20, np.uint8)
    threads = usable_cores() if on_cpu() else _GPU_TILES_IN_FLIGHT * len(local)
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Result]] = deque()
    # Every core has a job already, so threads inside a matrix product would only get in the way.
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
