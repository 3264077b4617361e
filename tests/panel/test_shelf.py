"""The units' cross-products give the errors of a second read, wherever they wait."""

import numpy as np
import pytest
from support import compared, panel, same_models

from fevdcli.panel.kept_products import Shelf


def test_arrays_come_back_from_memory_and_from_the_file(monkeypatch):
    monkeypatch.setattr("fevdcli.panel.kept_products.MEMORY_BYTES", 200)
    arrays = [np.random.default_rng(seed).random((3, 4 + seed)).T for seed in range(6)]
    shelf = Shelf()
    shelved = [shelf.put(array) for array in arrays]
    for array, fetch in reversed(list(zip(arrays, shelved, strict=True))):
        np.testing.assert_array_equal(fetch(), array)


@pytest.mark.parametrize("vcov", ["cluster", "cr2", "bootstrap"])
@pytest.mark.parametrize("disk", ["free", "full"])
def test_products_on_disk_or_lost_give_the_same_errors(vcov, disk, small_batches, monkeypatch):
    frame, attempts = panel(3), []
    expected = compared(frame, vcov=vcov)
    small_batches()
    put = Shelf.put

    def putting(shelf, array):
        attempts.append(array)
        if disk == "full" and len(attempts) > 3:
            raise OSError("no space left")
        return put(shelf, array)

    monkeypatch.setattr(Shelf, "put", putting)
    same_models(compared(frame, vcov=vcov), expected)
    assert len(attempts) > 3
