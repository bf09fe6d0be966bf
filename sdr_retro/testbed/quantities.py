"""Field types: a number in SI units, or text with a unit."""

from pydantic import BaseModel, ConfigDict

Hertz = float
SampleRate = float
Seconds = float
Power = float
Metres = float
Speed = float
Decibels = float
Degrees = float
NoiseDensity = float


class Section(BaseModel):
    """A table of the file. Its keys are the aliases; attributes carry their unit."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
