"""The command line. Hydra stays in this package; below it, config is frozen dataclasses."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from hpcevo.cli.arguments import CONF, for_hydra
from hpcevo.errors import HpcevoError


def main() -> None:
    with _short_errors():
        sys.argv[1:] = for_hydra(sys.argv[1:])
        hydra.main(str(CONF), "config", version_base="1.3")(_job)()


def _job(config: DictConfig) -> None:
    from hpcevo.cli.plan import make_plan
    from hpcevo.cli.report import showing_warnings

    with _short_errors(), showing_warnings():
        plan = make_plan(config, HydraConfig.get().overrides.task)
        from hpcevo.cli.execute import execute  # slow to import, so mistakes are found first

        execute(plan)


@contextmanager
def _short_errors() -> Iterator[None]:
    try:
        yield
    except HpcevoError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
