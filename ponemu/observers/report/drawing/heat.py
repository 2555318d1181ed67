"""Levels as colours, in a small PNG."""

import base64
import io

import numpy as np
from PIL import Image

from phy.dsp import Reals

RAMP = ("0b1030", "27307d", "7a3b9a", "d1517a", "f8964a", "fdf0a0")
"""The colours from the lowest level to the highest, each lighter than the last."""
SHADES = 64


def heat_image(levels: Reals, low: float, high: float) -> str:
    """Return the levels as a PNG in a `data:` URL, with row 0 at the bottom."""
    anchors = np.array([list(bytes.fromhex(colour)) for colour in RAMP])
    places = np.linspace(0, len(RAMP) - 1, SHADES)
    palette = np.stack([np.interp(places, range(len(RAMP)), part) for part in anchors.T], axis=1)
    fractions = np.nan_to_num((levels[::-1].astype(np.float32) - low) / (high - low)).clip(0, 1)
    image = Image.fromarray(np.rint(fractions * (SHADES - 1)).astype(np.uint8))
    image.putpalette(palette.astype(np.uint8).tobytes())
    png = io.BytesIO()
    image.save(png, "PNG")
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
