"""For tests of numbers, whose small runs would spend half of their time in zarr's codecs."""

import pickle

import pytest

from rfdiagmc.store import files

MARK = b"plain chunk"


class PlainArray(files.CheckedArray):
    """Its chunks are files of the usual names, so stores are copied and resumed as ever."""

    def read(self, chunk=(), selection=...):
        file = self.file(chunk)
        if file.is_file() and (content := file.read_bytes()).startswith(MARK):
            return pickle.loads(content[len(MARK) :])
        return super().read(chunk, selection)

    def write(self, values, chunk=(), selection=...):
        self.file(chunk).write_bytes(MARK + pickle.dumps(values))


@pytest.fixture(autouse=True, scope="module")
def plain_chunks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "CheckedArray", PlainArray)
        yield
