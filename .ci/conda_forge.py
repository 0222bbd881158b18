"""Install the packages of environment.yml into a folder, on a machine that has no conda.

.ci/install runs this with py-rattler and PyYAML. It prints what is left for pip to install.
"""

import asyncio
import sys
import venv
from pathlib import Path

import rattler
import yaml

ENVIRONMENT = Path(__file__).parents[1] / "environment.yml"


async def install(channels: list[str], specs: list[str], prefix: Path) -> None:
    wanted, machine = list(map(rattler.MatchSpec, specs)), rattler.VirtualPackage.detect()
    records = await rattler.solve(channels, wanted, virtual_packages=machine)
    await rattler.install(records, prefix, show_progress=sys.stderr.isatty())


def write_activation_scripts(prefix: Path) -> None:
    """Python's usual ones, which need no conda: they only put the folder's programs on the PATH."""
    builder = venv.EnvBuilder(prompt="hpccrime")
    context = builder.ensure_directories(str(prefix))
    builder.setup_scripts(context)


def main(prefix: Path) -> None:
    environment = yaml.safe_load(ENVIRONMENT.read_bytes())
    *specs, from_pip = environment["dependencies"]
    try:
        asyncio.run(install(environment["channels"], specs, prefix))
    except Exception as error:
        sys.exit(
            f"The packages of environment.yml could not be installed: {error}\n"
            "Check the network and the disk, and try again. See docs/install.md for other ways."
        )
    write_activation_scripts(prefix)
    # The caller installs the checkout itself, with the extras that it wants.
    print(*(each for each in from_pip["pip"] if each != "."), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
