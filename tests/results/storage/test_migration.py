"""Files of earlier formats become files of the current one, and lose nothing on the way."""

import dataclasses
import io
import json

import pytest

import gceformula as gf
from gceformula._results.storage import format as storage
from gceformula._results.storage.codec import encode
from gceformula._results.storage.migration import migrate
from tests.helpers import DATA

OLD_FILES = sorted([*DATA.glob("saved/*.json"), *DATA.glob("saved_v[23]/*.json")])
each_old_file = pytest.mark.parametrize("path", OLD_FILES, ids=lambda path: path.stem)


def assert_read_from(record, saved):
    """Each field holds the file's value, or its default where the file has none."""
    if dataclasses.is_dataclass(record):
        fields = {each.name: each for each in dataclasses.fields(record)}
        assert set(saved) <= set(fields)
        for name, field in fields.items():
            if name in saved:
                assert_read_from(getattr(record, name), saved[name])
            else:
                has_factory = field.default_factory is not dataclasses.MISSING
                default = field.default_factory() if has_factory else field.default
                assert getattr(record, name) == default
    elif isinstance(record, tuple | list):
        for item, saved_item in zip(record, saved, strict=True):
            assert_read_from(item, saved_item)
    else:
        assert encode(record) == saved


@each_old_file
def test_old_values_are_kept_and_new_fields_take_their_defaults(path):
    document = json.loads(path.read_text())
    (saved,) = migrate(document["results"], document["format_version"]).values()
    assert_read_from(storage.read(path), saved)


@each_old_file
def test_an_old_file_is_saved_again_in_the_current_format(path):
    old, file = gf.load(path), io.StringIO()
    old.save(file)
    assert json.loads(file.getvalue())["format_version"] == 4
    again = gf.load(io.StringIO(file.getvalue()))
    assert type(again) is type(old)
    assert again.params.equals(old.params)
    assert str(again.summary()) == str(old.summary())
