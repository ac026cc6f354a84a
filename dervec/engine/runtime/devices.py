"""Where tiles run: how wide they are, which device takes each, and the threads that feed them."""

import os
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from dervec.solvers import Solver, runs_on_host
from dervec.solvers.platforms import compiling_for

Job = TypeVar("Job")
Result = TypeVar("Result")

CPU_LANES = 128  # a day's working rows then fit a core's caches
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


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def describe_devices() -> str:
    device, processes = jax.local_devices()[0], jax.process_count()
    text = f"{jax.local_device_count()} x {device.device_kind}"
    if on_cpu():
        text += f" ({usable_cores()} cores)"
    return text if processes == 1 else f"{text}, in each of {processes} processes"


def map_tiles(function: Callable[[Any], Any], tiles: Any) -> Any:
    """Apply a function to each tile along the first axis, inside a trace."""
    if len(jax.tree.leaves(tiles)[0]) > 1:
        return lax.map(function, tiles)
    only = function(jax.tree.map(lambda array: array[0], tiles))
    return jax.tree.map(lambda array: array[None], only)


def mesh(devices: Sequence[Any]) -> Mesh:
    return Mesh(devices, ("tiles",))


def replicated(arrays: Any) -> Any:
    """Put a copy on every local device, once, of what all tiles share."""
    with jax.enable_x64(True):
        return jax.device_put(arrays, NamedSharding(mesh(jax.local_devices()), PartitionSpec()))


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


def sharded_over(devices: Sequence[Any], function: Callable[..., Any], *options: Hashable) -> Any:
    """Compile `function(*options, shared, tile)` for a stack of tiles, split over the devices."""

    def run(shared: Any, tiles: Any) -> Any:
        with compiling_for(devices[0].platform):
            return map_tiles(partial(function, *options, shared), tiles)

    split = PartitionSpec("tiles")
    specs = PartitionSpec(), split
    each = jax.shard_map(run, mesh=mesh(devices), in_specs=specs, out_specs=split, check_vma=False)
    return jax.jit(each, compiler_options=compiler_options(devices[0].platform))


@cache
def sharded(function: Callable[..., Any], *options: Hashable) -> Callable[[Any, Any], Any]:
    """`sharded_over` the local devices."""
    return sharded_over(jax.local_devices(), function, *options)


def _on_host(function: Callable[..., Any], *options: Hashable) -> Callable[[Any, Any], Any]:
    """As `sharded`, for a function that cannot be traced."""

    def run(shared: Any, tiles: Any) -> Any:
        shared, tiles = jax.tree.map(np.asarray, (shared, tiles))
        leaves, structure = jax.tree.flatten(tiles)
        each = (jax.tree.unflatten(structure, tile) for tile in zip(*leaves, strict=True))
        results = [function(*options, shared, tile) for tile in each]
        return jax.tree.map(lambda *parts: np.stack(parts), *results)

    return run


def with_solver(
    function: Callable[..., Any], solver: Solver, *options: Hashable
) -> Callable[[Any, Any], Any]:
    """As `sharded`, for a function that takes a solver first. HiGHS runs on the host."""
    return (_on_host if runs_on_host(solver) else sharded)(function, solver, *options)


def in_threads(work: Callable[[Job], Result], jobs: Iterable[Job]) -> Generator[Result, None, None]:
    """Results in order, with only a few jobs in flight, so that memory stays flat.

    While one thread reads or copies, another solves. float64 is switched on in these threads
    alone, so the caller's JAX settings are never touched.
    """

    def in_float64(job: Job) -> Result:
        with jax.enable_x64(True):
            return work(job)

    # glibc hands freed memory back to the system, to be faulted in again for the next tile, unless
    # it has seen a block this large freed. Untouched, the block costs nothing.
    np.empty(31 << 20, np.uint8)
    threads = usable_cores() if on_cpu() else _GPU_TILES_IN_FLIGHT
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Result]] = deque()
    try:
        for job in jobs:
            pending.append(pool.submit(in_float64, job))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
