"""Hands the command line to Hydra, and turns a user's mistakes into short messages."""

import errno
import gc
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

import hydra
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dervec.engine.runtime.processes import ProcessLostError, is_meeting
from dervec.errors import InputError, suggestion
from dervec.experiments import sweep
from dervec.experiments.folder import check_is_folder
from dervec.experiments.run import run
from dervec.experiments.signals import exit_status, stops_raised
from dervec.lock import locked
from dervec.report.page import flattened
from dervec.report.terminal import say
from dervec.temporary import under_one_parent
from dervec.version import __version__

_TEXT_KEY = re.compile(
    r"out|tariff|currency|coordination\.order|design\.template|cluster\.coordinator"
    r"|data\.(meters|zones|irradiance|wholesale|nodes?|systems|pv|attributes|weight|household|\w*column|\w*timezone)"
)
_until_exit = ExitStack()  # Hydra does not tell a callback of a sweep that ends early


@cache
def _defaults() -> dict[str, Any]:
    config: Any = OmegaConf.to_container(
        OmegaConf.load(Path(__file__).parent / "conf" / "dervec.yaml")
    )
    del config["hydra"], config["defaults"]
    return flattened(config)


def _check_key(key: str) -> None:
    known = _defaults()
    if key not in known:
        # A key in the wrong group is a likelier slip than a misspelt one.
        elsewhere = [other for other in known if other.split(".")[-1] == key.split(".")[-1]]
        inside = [other for other in known if other.startswith(f"{key}.")]
        hint = (
            f"Did you mean '{(elsewhere or inside)[0]}'?"
            if elsewhere or inside
            else suggestion(key, known)
        )
        raise InputError(f"There is no key '{key}'. {hint}")


def _is_literal(key: str, value: str) -> bool:
    """Whether a path or a name is meant as typed, and not as Hydra's null, list or sweep."""
    if value == "null" or value.startswith(("'", '"', "${")):
        return False
    return key == "out" or os.path.exists(value) or not ("," in value or value.startswith("["))


def _for_hydra(argument: str) -> list[str]:
    """Accept `key=` and `+key=` alike, and take a path or a name as it is typed."""
    override = re.fullmatch(r"\+{0,2}([A-Za-z_][\w.]*)=(.*)", argument, re.S)
    if override is None or override[1].split(".")[0] == "hydra":
        return [argument]
    key, value = override.groups()
    if not value.startswith("{") or not any(known.startswith(f"{key}.") for known in _defaults()):
        _check_key(key)
    if key == "out":  # not every shell expands it, and Hydra would make a folder named "~"
        value = os.path.expanduser(value)
    if key == "dispatch.households" and value != "null" and not {"'", '"'} & set(value):
        value = re.sub(r"[^\[\],]+", lambda name: f"'{name[0].strip()}'", value)  # 007 stays 007
    if _TEXT_KEY.fullmatch(key) and _is_literal(key, value):
        escaped = re.sub(r"(\\*)('|$)", lambda end: end[1] * 2 + end[2].replace("'", "\\'"), value)
        value = f"'{escaped}'"
    if value.startswith("{") and key in _defaults():  # Hydra would merge it into a recipe's
        return [f"{key}=null", f"++{key}={value}"]
    sweep_folder = [f"hydra.sweep.dir={value}"] if key == "out" and value != "null" else []
    return [f"{key}={value}", *sweep_folder]


def _stop(message: str, code: int = 1) -> NoReturn:
    say(message, error=True)
    if is_meeting():
        _until_exit.close()
        os._exit(code)
    sys.exit(code)


def _stop_interrupted(interrupt: KeyboardInterrupt) -> NoReturn:
    _stop(
        "Interrupted. Finished batches are saved: run it again with the same out= to resume.",
        exit_status(interrupt),
    )


@contextmanager
def _short_messages() -> Iterator[None]:
    try:
        yield
    except (InputError, ProcessLostError, OmegaConfBaseException, HydraException) as error:
        _stop(f"Error: {error}")
    except OSError as error:
        mend = (
            "Free some space, and run the same command again to resume."
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            else "Check the path and its permissions."
        )
        _stop(f"Error: {error}. {mend}")
    except KeyboardInterrupt as interrupt:
        _stop_interrupted(interrupt)


def _values(config: DictConfig) -> dict[str, Any]:
    own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    values: Any = OmegaConf.to_container(own, resolve=True)
    for key in (present := flattened(values)):
        _check_key(key)
    if missing := [key for key in _defaults() if key not in present]:
        raise InputError(
            f"The key '{missing[0]}' is missing. A recipe starts with 'defaults: [dervec, _self_]'."
        )
    return values


def _given_keys(values: dict[str, Any], overrides: list[str]) -> list[str]:
    """The keys that were typed, whatever their value, or that a recipe changed."""
    parsed = OverridesParser.create().parse_overrides(overrides)
    typed = flattened({override.key_or_group: override.value() for override in parsed})
    return [
        key for key, value in flattened(values).items() if key in typed or value != _defaults()[key]
    ]


def _sweep_jobs(config: DictConfig) -> Iterator[dict[str, Any]]:
    """Each job's config, in the order in which Hydra will number them."""
    loader = GlobalHydra.instance().config_loader()
    in_recipe = config.hydra.sweeper.get("params") or {}
    overrides = [f"{key}={value}" for key, value in in_recipe.items()]
    typed: Any = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
    parsed = OverridesParser.create(loader).parse_overrides(overrides + typed)
    for job in BasicSweeper.split_arguments(parsed, None)[0]:
        yield _values(loader.load_sweep_config(config, list(job)))


def _sweep_folder(config: DictConfig) -> Path:
    return Path(str(config.get("out") or config.hydra.sweep.dir)).expanduser()


class SweepFolder(Callback):
    """Hydra turns a callback's exceptions into warnings and goes on, so this one exits."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        with _short_messages():
            check_is_folder(_sweep_folder(config))
            _until_exit.enter_context(locked(_sweep_folder(config)))
            sweep.check_record(Path(config.hydra.sweep.dir, "multirun.yaml"))
            sweep.make_room(_sweep_folder(config), _sweep_jobs(config))

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        with _short_messages():
            if page := sweep.report(_sweep_folder(config)):
                say(f"\nTo compare the jobs, open {page}")


def _job(config: DictConfig) -> None:
    with stops_raised(), _short_messages():  # a launcher's worker does not pass through `main`
        values, launch = _values(config), HydraConfig.get()
        typed: Any = OmegaConf.to_container(launch.overrides.task, resolve=False)
        given = _given_keys(values, typed)
        if launch.mode == RunMode.MULTIRUN:
            values["out"] = str(Path(str(values["out"] or launch.sweep.dir), str(launch.job.num)))
        run(values, given)


def _launch() -> None:
    if "--version" in sys.argv[1:]:  # Hydra would give its own
        say(f"dervec {__version__}")
        return
    try:
        sys.argv[1:] = [part for argument in sys.argv[1:] for part in _for_hydra(argument)]
    except (InputError, OSError) as error:
        _stop(f"Error: {error}")
    with _short_messages():
        _until_exit.enter_context(under_one_parent())
    gc.freeze()  # or every full collection walks all that JAX and pandas have just imported
    gc.set_threshold(50_000, 20, 20)  # figures make many objects, and few of them are garbage
    # Hydra takes options only before or after the overrides, not among them.
    sys.argv[1:] = sorted(sys.argv[1:], key=lambda argument: argument not in ("-m", "--multirun"))
    hydra.main(f"pkg://{sweep.CONFIG_MODULE}", "dervec", version_base="1.3")(_job)()


def main() -> None:
    try:
        try:
            with stops_raised(), _until_exit:
                _launch()
        except KeyboardInterrupt as interrupt:
            _stop_interrupted(interrupt)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:  # as under `dervec --help | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        sys.exit(1)
