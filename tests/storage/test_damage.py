"""Bad files get a clear error, nothing in a file is run, and a failed write loses nothing."""

import errno
import pickle
import shutil

import h5py
import numpy as np
import pytest

import nuptial_bayes as nb
from nuptial_bayes import load
from nuptial_bayes.storage import netcdf, record
from tests.fixtures.make_saved_fits import FOLDER

GOOD = FOLDER / "v1_design.nc"


@pytest.fixture
def path(tmp_path):
    return shutil.copyfile(GOOD, tmp_path / "fit.nc")


def rewrite(path, change):
    """Write a file whose description was changed, with checksums that agree with it."""
    description, arrays = record.describe(load(GOOD).to_save())
    change(description)
    with path.open("w+b") as file:
        netcdf.write(file, description, arrays, {})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"age,single\n", "not a saved fit"),
        (pickle.dumps({"a": 1}), "not a saved fit"),
        (GOOD.read_bytes()[:100], "damaged"),
        (GOOD.read_bytes()[:-1], "damaged"),
    ],
    ids=["empty", "table", "pickle", "stump", "short"],
)
def test_other_and_cut_files(path, content, message):
    path.write_bytes(content)
    with pytest.raises(nb.DataError, match=rf"fit\.nc.*{message}"):
        load(path)


def test_paths_that_cannot_be_used(tmp_path):
    with h5py.File(tmp_path / "other.nc", "w") as file:
        file["x"] = [1.0]
    for bad, message in [
        (tmp_path / "other.nc", "not a saved fit"),
        (tmp_path / "absent.nc", "Cannot open"),
        (tmp_path, "Cannot open"),
        (None, "Expected the path"),
    ]:
        with pytest.raises(nb.DataError, match=message):
            load(bad)
    for bad in (tmp_path, tmp_path / "absent" / "fit.nc"):
        with pytest.raises(nb.DataError, match="Cannot save"):
            load(GOOD).save(bad)


def test_a_changed_byte_never_changes_a_result(path):
    content, (description, arrays) = GOOD.read_bytes(), record.describe(load(GOOD).to_save())
    refused = 0
    for place in np.random.default_rng(0).choice(len(content), 150, replace=False):
        changed = bytearray(content)
        changed[place] ^= 0x10
        path.write_bytes(changed)
        try:
            found, numbers = record.describe(load(path).to_save())
        except nb.DataError:
            refused += 1
            continue
        assert found == description  # The byte was padding, or one that loading does not use.
        np.testing.assert_equal(numbers, arrays)
    assert refused > 50


@pytest.mark.parametrize("variable", ["fit/draws", "posterior/sd"])
def test_a_changed_number_is_named(path, variable):
    with h5py.File(path, "r+") as file:
        file[variable][0, 0] += 1
    with pytest.raises(nb.DataError, match=f"damaged: '{variable}'"):
        load(path)


def test_an_array_larger_than_the_file_is_not_read(path):
    with h5py.File(path, "r+") as file:
        del file["fit/draws"]
        file.create_dataset("fit/draws", (10**6, 10**6), float, compression="gzip")
    with pytest.raises(nb.DataError, match="repacked"):
        load(path)


def test_a_newer_format_asks_for_an_upgrade(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(nb.DataError, match=r"version 99, which is newer.*Upgrade"):
        load(path)


@pytest.mark.parametrize(
    "model", [["Gompertz", {}], ["os.system", {}], ["CoaleMcNeil", {"shift": 1}]]
)
def test_only_known_classes_and_fields_are_built(path, model):
    rewrite(path, lambda d: d.update(model={"object": model}))
    with pytest.raises(nb.DataError, match=r"does not know\. Upgrade"):
        load(path)


@pytest.mark.parametrize("place", ["model", "fitted_model", "formulas"])
def test_a_formula_is_not_run(path, tmp_path, place):
    mark = tmp_path / "ran"

    def change(description):
        formula = f"I(open({str(mark)!r}, 'w').write(''))"
        if place == "formulas":
            description[place][0]["formula"] = formula
        else:
            description[place]["object"][1]["mean"] = formula

    rewrite(path, change)
    with pytest.raises(nb.DataError, match="may not contain"):
        load(path)
    assert not mark.exists()


def test_text_in_a_formula_cannot_leave_its_quotes(path):
    rewrite(path, lambda d: d["formulas"][0].update(formula="poly(rural, raw='\"')"))
    with pytest.raises(nb.DataError, match="quotation marks"):
        load(path)


def test_arrays_must_be_those_of_the_model(path):
    rewrite(path, lambda d: d.update(misfits=["census"]))
    with pytest.raises(nb.DataError, match="not those of its model"):
        load(path)


def test_a_full_disk_leaves_the_old_file(path, monkeypatch):
    def fill(file, *_):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(netcdf, "write", fill)
    with pytest.raises(nb.DataError, match="No space left"):
        load(GOOD).save(path)
    assert path.read_bytes() == GOOD.read_bytes()
    assert list(path.parent.iterdir()) == [path]


def test_saving_keeps_a_link_and_the_permissions(path):
    link = path.with_name("latest.nc")
    link.symlink_to(path)
    path.chmod(0o640)
    load(FOLDER / "v1_separate.nc").save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o640
    assert isinstance(load(path).model, nb.LogitRelational)
