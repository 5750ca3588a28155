import numpy as np
import pytest
from PIL import Image

from stixpetsc._case import limits

MASK = "sheet[0].mask"
ROWS = ("011", "100")
INSIDE = np.array([[0, 1, 1], [1, 0, 0]], dtype=bool)


@pytest.mark.parametrize(
    "content",
    [
        "011\n100\n",
        "0 1 1\r\n1 0 0\r\n".encode("utf-16"),
        "Patch, rev 1\n\n0,1,1,\n,,\n1,0,0,  # the feed\n",
        "0,0;1,0;1,0\n1,0;0,0;0,0\n",
        "0.000e+00 1.000e+00 1.000e+00\n1.000e+00 0.000e+00 0.000e+00\n",
        "FALSE\tTRUE\tTRUE\nTRUE\tFALSE\tFALSE\n",
        "P1\n# bitmap\n3 2\n0 1 1\n1 0 0\n",
    ],
)
def test_text_grids(load, write, content):
    write("mask.txt", content)
    assert load({MASK: "mask.txt"}).sheet[0].mask == ROWS


@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("m.pbm", ~INSIDE),
        ("m.png", np.where(INSIDE, 100, 200).astype(np.uint8)),
        ("m.png", np.where(INSIDE, 20000, 50000).astype(np.uint16)),
        ("m.bmp", np.where(INSIDE[..., None], [0, 0, 200], 255).astype(np.uint8)),
        ("m.png", np.where(INSIDE[..., None], [0, 0, 0, 255], 0).astype(np.uint8)),
    ],
)
def test_dark_is_inside(load, tmp_path, name, pixels):
    Image.fromarray(pixels).save(tmp_path / name)
    assert load({MASK: name}).sheet[0].mask == ROWS
    assert load({MASK: {"file": name, "invert": True}}).sheet[0].mask == ("100", "011")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("011\n10\n", "line 2 has 2 cells"),
        ("0,2\n1,0\n", "line 1: expected 0 or 1, but got '2'"),
        ("#DIV/0!,1\n1,0\n", "line 1: expected 0 or 1"),
        ("0,,1\n1,0,1\n", "an empty cell"),
        ("00\n00\n", "covers nothing"),
        ("", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0", "damaged image"),
        (f"P4\n{limits.MASK_SIDE + 1} 9\n", "above the limit"),
        ("P4\n900000 900000\n", "above the limit"),
    ],
)
def test_bad_masks(faults, write, content, cause):
    write("mask", content)
    assert cause in faults({MASK: "mask"})
