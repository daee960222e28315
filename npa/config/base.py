"""The base of all typed settings. Light to import, so that mistakes are caught at once.

The defaults of its subclasses are the defaults of the config; docs/reference/config.md explains each key.
"""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, NonNegativeFloat, PositiveFloat, ValidationError

from npa.errors import InputError

Band = tuple[NonNegativeFloat, PositiveFloat]
Corner = Annotated[  # of a filter in Hz; null, false or 0 switch it off
    PositiveFloat | None, BeforeValidator(lambda value: None if value in (0, "0", "null", "none", "false") else value)
]

DRIFT_CORNER = 0.5  # Hz: where the fit starts, so that the filter leaves the fitted spectrum alone
POOR_R_SQUARED = 0.9  # of a spectral fit
BANDS = {"delta": (1.0, 4.0), "theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0), "gamma": (30.0, 50.0)}


class Settings(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False, defer_build=True
    )

    @classmethod
    def parse(cls, values: Any) -> Self:
        """Read the settings from a mapping. A wrong value becomes an InputError that names its key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(str(part) for part in first["loc"] if "[" not in str(part))
            message = first["msg"].removeprefix("Value error, ")
            got = "" if isinstance(first["input"], dict) else f"; got {first['input']!r}"
            raise InputError(f"{key or 'Settings'}: {message}{got}.") from None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Read the settings from those of a function's `arguments` that are settings of this class."""
        return cls.parse({key: value for key, value in arguments.items() if key in cls.model_fields})


def arguments_besides(arguments: Mapping[str, Any], *own: str) -> dict[str, Any]:
    """Leave out its `own` of the `arguments` that a public function passes on.

    They are `locals()` on its first line.
    """
    return {name: value for name, value in arguments.items() if name not in own}


def natural(text: str) -> list[Any]:
    """Return a key under which "s9" sorts before "s10"."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", text))]
