import pytest

from abyss_mpi.core.errors import UsageError
from abyss_mpi.settings.parsing import make_settings
from abyss_mpi.settings.samples import runs_of
from abyss_mpi.settings.sheet import Sample, read_sheet

SHEET = "sample,fastq_1,fastq_2\n007,a1.fq,a2.fq\nZoë 2,c.fq,\n007,b1.fq,b2.fq\n"


@pytest.fixture
def write(tmp_path):
    for name in "a1", "a2", "b1", "b2", "c":
        (tmp_path / f"{name}.fq").touch()

    def write(text, encoding="utf-8"):
        (tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
        return tmp_path / "sheet.csv"

    return write


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SHEET, "utf-8"),
        (SHEET.replace("\n", "\r\n") + ",,\r\n", "utf-8-sig"),
        (SHEET.replace(",", ";").replace("\n", "\r"), "cp1252"),
        (SHEET.replace(",", "\t"), "utf-16"),
        ("Plate 7,,\n\n" + SHEET.replace("fastq_", "FASTQ ").replace(",", " , "), "utf-8"),
        (SHEET.replace("007", '"007"') + "# checked\n", "utf-8"),
    ],
)
def test_a_sheet_is_read_as_spreadsheets_save_it(write, tmp_path, text, encoding):
    lanes = [tmp_path / f"{name}.fq" for name in ("a1", "a2", "b1", "b2")]
    expected = [Sample("007", lanes), Sample("Zoë 2", single=[tmp_path / "c.fq"])]
    assert read_sheet(write(text, encoding)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "ID R1 R2 LongFastQ Fast5 GenomeSize\ns a1.fq a2.fq c.fq NA 2.8m",
        "sample runtype genome_size species r1 r2 extra\ns hybrid 2,800,000 x a1.fq a2.fq c.fq",
        "sample runtype genome_size r1 r2 se ont assembly\ns hybrid 2.8e6 a1.fq a2.fq  c.fq ",
    ],
)
def test_the_sheets_of_bacass_and_bactopia_give_the_keys_of_a_run(write, tmp_path, text):
    (run,) = runs_of(make_settings({"samples": write(text.replace(" ", "\t")), "outdir": "out"}))
    keys = {"in": [tmp_path / "a1.fq", tmp_path / "a2.fq"], "long_reads": tmp_path / "c.fq"}
    keys |= {"long": "long_reads", "name": "s", "outdir": "out/s", "G": 2_800_000}
    assert run == make_settings(keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,a1.fq,a2.fq", "it has no header"),
        ("sample,fastq_1", "it lists no sample"),
        (SHEET + "x,gone.fq,", "line 5: .*gone.fq: there is no such file"),
        (SHEET + "../x,c.fq,", "line 5: '../x' cannot name"),
        (SHEET + "samples.tsv,c.fq,", "cannot name"),
        (SHEET + ",c.fq,", "has no name"),
        (SHEET + "x,,", "has no file"),
        (SHEET + "007,a1.fq,a2.fq", "given twice"),
        (SHEET + "x,a1.fq,a2.fq,c.fq", "more cells"),
        (SHEET.replace("fastq_2", "mates"), "line 2: a2.fq is in no column for reads"),
        ("sample,r1,genome_size\nx,c.fq,2.8", "genome_size must be a number of bases"),
        ("PK\3\4\0\0\1", "save it as CSV"),
    ],
)
def test_a_wrong_sheet_is_refused_with_its_line(write, text, message):
    with pytest.raises(UsageError, match=message):
        read_sheet(write(text))


def test_with_a_sheet_the_array_index_is_not_k(write, monkeypatch):
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "11")
    assert make_settings({"samples": write(SHEET)}, scheduler=True).k == 0
    library = make_settings({"lib": "samples", "samples": "a.fq"}, scheduler=True)
    assert (library.k, library.sheet) == (11, None)
