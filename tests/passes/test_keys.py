"""The numbering of keys."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fevdcli.passes.keys import Encoder


@pytest.mark.parametrize("seed", range(5))
def test_keys_are_numbered_as_pandas_numbers_them(seed):
    random = np.random.default_rng(seed)
    numbers = random.integers(-3000, 3000, 20_000) << int(random.integers(40))
    texts = [f"é{n % 97}" * (1 + place // 4000) for place, n in enumerate(numbers.tolist())]
    encoder = Encoder(["a", "b"])
    cuts = [0, *sorted(random.integers(0, 20_000, 9)), 20_000]
    codes = [
        encoder.encode([pa.array(numbers)[a:b], pa.array(texts)[a:b]]) for a, b in pairwise(cuts)
    ]
    expected, distinct = pd.factorize(pd.Series(list(zip(numbers.tolist(), texts, strict=True))))
    assert (np.concatenate(codes) == expected).all()
    assert list(zip(*(keys.to_pylist() for keys in encoder.values()), strict=True)) == list(
        distinct
    )


@pytest.mark.parametrize("seed", range(5))
def test_keys_that_rise_and_then_recur_keep_their_codes(seed):
    random = np.random.default_rng(seed)
    rising = np.sort(random.integers(0, 2000, 3000 * seed + 500))
    numbers = np.concatenate([rising, random.integers(-50, 2500, 1000), rising])
    encoder = Encoder(["a"])
    pieces = np.split(numbers, np.sort(random.integers(0, len(numbers), 40)))
    codes = np.concatenate([encoder.encode([pa.array(piece)]) for piece in pieces])
    assert (codes == pd.factorize(numbers)[0]).all()


@pytest.mark.parametrize("order", [int, str], ids=["as numbers", "alphabetically"])
@pytest.mark.parametrize("recurring", ["7", "10", "299"])
def test_text_that_rises_and_then_recurs_keeps_its_codes(order, recurring):
    texts = [*np.repeat(sorted(map(str, range(300)), key=order), 3), recurring, "007", "7"]
    encoder = Encoder(["id"])
    pieces = [texts[start : start + 50] for start in range(0, len(texts), 50)]
    codes = np.concatenate([encoder.encode([pa.array(piece, pa.string())]) for piece in pieces])
    assert codes.tolist() == pd.factorize(pd.Series(texts))[0].tolist()


@pytest.mark.parametrize("lowest", [0, -120])
def test_whole_numbers_are_ranked_as_their_texts_are(lowest):
    keys = np.random.default_rng(0).integers(lowest, 120, (2, 200))
    encoder = Encoder(["a", "b"])
    codes = encoder.encode(list(map(pa.array, keys)))
    rows = [(len(str(a)), str(a), len(str(b)), str(b)) for a, b in keys.T]
    assert encoder.ranks()[codes].tolist() == [sorted(set(rows)).index(row) for row in rows]


def test_pairs_of_small_numbers_are_numbered_as_they_appear():
    """Or a sorted panel of pairs would pass for unsorted, and be held in memory."""
    pairs = np.divmod(np.arange(300 * 300), 300)
    codes = Encoder(["a", "b"]).encode([pa.array(side) for side in pairs])
    assert codes.tolist() == list(range(300 * 300))
