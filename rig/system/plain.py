"""Values as JSON can hold them."""

import math
from collections.abc import Mapping
from typing import Any


def plain(value: Any) -> Any:
    """`default` for `json.dumps`. A lab's protocol may hand over anything, so this never raises."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def strict(value: Any, undefined: list[str] | None = None, key: str = "") -> Any:
    """Without NumPy, NaN or infinity. The dotted keys that became null are added to `undefined`."""
    if hasattr(value, "tolist"):
        value = plain(value)
        if (
            isinstance(value, list)
            and set(map(type, value)) == {float}
            and math.isfinite(sum(value))
        ):
            return value  # a spectrum of thousands, none of which needs a closer look
    if isinstance(value, Mapping):
        return {str(k): strict(v, undefined, f"{key}.{k}".lstrip(".")) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item, undefined, key) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        if undefined is not None and key not in undefined:
            undefined.append(key)
        return None
    return value
