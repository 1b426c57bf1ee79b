"""R's ``.rds`` files: damaged ones, and ones that hold more than data."""

import gzip
import struct

import numpy as np
import pytest

import fishstate as fs

from support import cli, shared

HEADER = b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"year,catch\n", "not a file from saveRDS"),
        (HEADER + struct.pack(">2i", 19, 2**31 - 1), "damaged"),
        (HEADER + struct.pack(">2i", 19, 1) * 100 + struct.pack(">i", 254), "levels of nesting"),
        (HEADER + struct.pack(">4i", 19, 1, 3, 254), "holds R code"),
        (HEADER + struct.pack(">2id", 14, 1, 1.0), "there is no part 'data'"),
        (gzip.compress(HEADER + bytes(51_000_000), 1), "bytes once unpacked"),
    ],
    ids=["text", "huge list", "deep", "function", "one number", "bomb"],
)
def test_what_is_no_assessment_gets_a_clear_error(tmp_path, content, words):
    (tmp_path / "stock.rds").write_bytes(content)
    done = cli("inspect", tmp_path / "stock.rds")
    assert done.status == 2 and "stock.rds" in done.err and words in done.err


def test_damage_anywhere_ends_in_an_error_or_a_stock(tmp_path):
    packed = shared("data/sam/coastal_cod_2021.rds").read_bytes()
    whole, rng, refused = gzip.decompress(packed), np.random.default_rng(1), 0
    versions = [packed[:-40], packed[:900], *(whole[:k] for k in (20, 5000, -1))]
    for place in rng.integers(len(whole), size=40):
        versions.append(whole[:place] + rng.bytes(24) + whole[place + 24 :])
    for content in versions:
        (tmp_path / "stock.rds").write_bytes(content)
        try:
            fs.read_stock(tmp_path / "stock.rds")
        except fs.InputError:
            refused += 1
    assert 5 < refused < len(versions)
