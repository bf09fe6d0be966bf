"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

TestbedFile = Annotated[
    Path, typer.Argument(metavar="TESTBED", help="A testbed file.", show_default=False)
]
OptionalTestbedFile = Annotated[
    Path | None,
    typer.Argument(metavar="[TESTBED]", help="A testbed file; without one, the built-in demo."),
]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a testbed key. May be repeated."),
]
Seed = Annotated[int | None, typer.Option("--seed", help="Override the testbed's seed.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Arm = Annotated[bool, typer.Option("--arm", help="Let real radios transmit.")]
Sim = Annotated[bool, typer.Option("--sim", help="Rehearse on simulated twins of the radios.")]
