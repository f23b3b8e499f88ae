import bz2
import gzip
import io
import zipfile

import pytest

from mbmap.errors import InputError
from mbmap.files.documents import parse_document, read_bytes, read_document, unpack


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_any_encoding_reads_alike_and_namespaces_go(tmp_path, encoding):
    xml = '\n<?xml version="1.0" encoding="ISO-8859-1"?><a xmlns:n="u"><n:b n:c="1">é</n:b></a>'
    (tmp_path / "x").write_bytes(gzip.compress(xml.encode(encoding)))
    assert read_document(tmp_path / "x").findtext("b[@c='1']") == "é"
    assert parse_document('{"a": "é"}'.encode(encoding), "x") == {"a": "é"}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b" ", "x: it is empty"),
        (b"a,b", "neither XML nor JSON"),
        (b"\n<a>\n<b>", "x, line 3: bad or cut-off XML"),
        (b'{\n"a": [1', "x, line 2: bad or cut-off JSON"),
        (b"<a>" * 101, "nested more than 100"),
        (b"[" * 101 + b"]" * 101, "nested more than 100"),
        (b'<!DOCTYPE a [<!ENTITY e "text">]><a>&e;</a>', "entities"),
        (b"[" + b"1" * 5000 + b"]", "too many digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_document_is_refused_with_its_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        parse_document(data, "x")


def test_brackets_in_text_are_not_nesting():
    assert parse_document(b'["\\\\", "\\"' + b"[" * 200 + b'"]', "x")[0] == "\\"


def zipped(data, names=("a", "__MACOSX/._a"), method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        for name in names:
            archive.writestr(name, data)
    return packed.getvalue()


@pytest.mark.parametrize("how", [{"names": "ab"}, {"method": zipfile.ZIP_BZIP2}])
def test_an_archive_of_several_files_or_of_unbounded_blocks_is_refused(how):
    with pytest.raises(InputError, match="has to be unpacked first"):
        unpack(zipped(b"[]", **how), "x")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, zipped])
def test_packed_data_is_unpacked_up_to_a_bound(tmp_path, pack):
    packed = pack(bytes(100_000))
    (tmp_path / "x").write_bytes(packed)
    assert read_bytes(tmp_path / "x") == bytes(100_000)
    with pytest.raises(InputError, match="unpacks to more than 1,000 bytes"):
        read_bytes(tmp_path / "x", 1000)
    (tmp_path / "x").write_bytes(packed[:-9])
    with pytest.raises(InputError, match="cut off"):
        read_bytes(tmp_path / "x")
