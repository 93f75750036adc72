"""Pictures, arrays and scripts as text, so that a report is one file."""

import base64
import gzip
import io
from functools import cache

_LEFT_AS_PNG = 250_000  # bytes
_WIDEST = 1500  # pixels, which a screen can show
_NARROWEST = 300


def packed(contents: bytes) -> str:
    """Compressed, in base 64. `turnable.js` unpacks it."""
    return base64.b64encode(gzip.compress(contents, 2, mtime=0)).decode()


@cache
def plotly_script() -> str:
    """plotly.js from the package plotly, packed. It begins with its own licence."""
    from plotly.offline import get_plotlyjs

    return packed(get_plotlyjs().encode())


def png_address(png: bytes) -> str:
    """A PNG as a data URL."""
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def picture_address(png: bytes, most: int) -> str:
    """A picture as a data URL of at most about so many bytes. A large one becomes a JPEG, and then smaller."""
    if len(png) <= min(_LEFT_AS_PNG, 0.75 * most):
        return png_address(png)
    from PIL import Image

    picture, width = Image.open(io.BytesIO(png)).convert("RGB"), _WIDEST
    while True:
        picture.thumbnail((width, 100 * width), Image.Resampling.HAMMING)
        picture.save(jpeg := io.BytesIO(), "JPEG", quality=88, subsampling=0)
        width = int(0.8 * picture.width)
        if jpeg.tell() <= 0.75 * most or width < _NARROWEST:
            return f"data:image/jpeg;base64,{base64.b64encode(jpeg.getvalue()).decode()}"


def is_one_column(png: bytes) -> bool:
    """Whether a figure is narrow enough to stand beside another. A PNG's header has its width."""
    return int.from_bytes(png[16:20]) <= _WIDEST
