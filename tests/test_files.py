import pytest

from skymule.decoding import MAX_FILE_BYTES, read_text
from skymule.errors import InputError, OperationError
from skymule.files import cell, file_stem, write_whole, writing_whole


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_every_usual_saving_reads_alike(tmp_path, encoding, ending):
    (path := tmp_path / "f").write_bytes(f"name{ending}Jökull 山{ending}".encode(encoding))
    assert read_text(path) == "name\nJökull 山\n"


def test_an_oversized_file_is_refused_by_its_limit(tmp_path):
    with (path := tmp_path / "f").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 16 MB"):
        read_text(path)


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    def fill_the_disk():
        with writing_whole(path) as file:
            file.write("half")
            raise OSError(28, "No space left on device")

    write_whole(path := tmp_path / "f", "old")
    with pytest.raises(OperationError, match="No space left"):
        fill_the_disk()
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("f", "old")]


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("../../etc/passwd", "etc_passwd"),
        ("山 1", "山_1"),
        ("CON", "_CON"),
        ("...", "_"),
        ("-rf", "_-rf"),
    ],
)
def test_names_stay_harmless_in_file_names(name, stem):
    assert file_stem(name) == stem


def test_text_is_never_a_formula_and_numbers_stay_numbers():
    assert [cell(v) for v in ("=1+1", " @x", "-a", "plain", -3)] == [
        "'=1+1",
        "' @x",
        "'-a",
        "plain",
        -3,
    ]
