"""Compiles the engine's programs for an A100, on a machine that has none."""

import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import dervec
from dervec.engine import program
from dervec.engine.runtime import devices
from dervec.solvers.tile import Tile

# NVIDIA's published figures for the A100 SXM4 40 GB, with the CUDA that constraints.txt pins.
_A100 = f"""
platform_name: "CUDA"
device_description_str: "A100-SXM4-40GB"
gpu_device_info {{
  driver_version: "12.9.0"
  runtime_version: "12.9.0"
  cuda_compute_capability {{ major: 8 minor: 0 }}
  core_count: 108
  fpus_per_core: 64
  clock_rate_ghz: 1.41
  device_memory_size: {40 << 30}
  memory_bandwidth: {1555 * 10**9}
  l2_cache_size: {40 << 20}
  shared_memory_per_core: {164 << 10}
  shared_memory_per_block: {48 << 10}
  shared_memory_per_block_optin: {163 << 10}
  registers_per_core_limit: 65536
  registers_per_block_limit: 65536
  threads_per_warp: 32
  threads_per_block_limit: 1024
  threads_per_core_limit: 2048
  block_dim_limit_x: {2**31 - 1}
  block_dim_limit_y: 65535
  block_dim_limit_z: 65535
}}
"""


class Built(NamedTuple):
    hlo: str
    thunks: str  # what XLA's runtime is to do, in order
    scratch_bytes: int
    all_bytes: int  # with the arguments and results


class Program(NamedTuple):
    """A call of the tile program."""

    options: tuple  # the control, the outputs and the lanes
    tile: Tile

    @property
    def shapes(self) -> tuple:
        """Equal for calls that compile to the same program."""
        leaves, structure = jax.tree.flatten(self.tile)
        return self.options, structure, *((a.shape, a.dtype) for a in leaves)

    def compile(self) -> Built:
        card = topologies.get_topology_desc("", "cuda", target_config=_A100, topology="1x1x1")
        on_card = NamedSharding(Mesh(card.devices, ("cards",)), PartitionSpec())
        with jax.enable_x64(), TemporaryDirectory() as dump:
            shapes = jax.tree.map(
                lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=on_card),
                self.tile,
            )
            lowered = program.compiled_for("gpu").lower(*self.options, shapes)
            compiled = lowered.compile({"xla_dump_to": dump})
            [thunks] = map(Path.read_text, Path(dump).glob("*after_thunk_passes.txt"))
        memory = compiled.memory_analysis()
        scratch = memory.temp_size_in_bytes
        held = memory.argument_size_in_bytes + memory.output_size_in_bytes
        return Built(compiled.as_text(), thunks, scratch, scratch + held)


def programs_of(work: Callable[[], Any]) -> dict[str, Program]:
    """Each program that `work` calls, by its control and outputs. None is run."""
    programs, compiled = {}, program.compiled_for("gpu")

    def blank_results(control: Any, wanted: tuple, lanes: int, tile: Tile) -> Any:
        name = f"{type(control).__name__}: {' and '.join(wanted)}"
        programs[name] = Program((control, wanted, lanes), tile)
        shapes = compiled.eval_shape(control, wanted, lanes, tile)
        return jax.tree.map(lambda like: np.ones(like.shape, like.dtype), shapes)

    with (
        mock.patch.object(program, "compiled_for", lambda _: blank_results),
        mock.patch.object(devices, "on_cpu", lambda: False),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", dervec.DervecWarning)
        work()
    return programs
