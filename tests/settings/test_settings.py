"""Keys, options and YAML give the same settings, and a slip in them is named."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import launch

from abyss_mpi.cli import main
from abyss_mpi.core.errors import AssemblyError, UsageError
from abyss_mpi.reads.formats.sources import check_files
from abyss_mpi.settings import manual
from abyss_mpi.settings.config import read_config
from abyss_mpi.settings.parsing import make_settings, require_reads
from abyss_mpi.settings.words import parse_words

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.fq", "b.fq", "my reads.fq", "it's.fq"):
        Path(name).touch()


def settings_from(*words):
    keys, targets = parse_words(words)
    settings = require_reads(make_settings(keys, targets, scheduler=True))
    check_files(settings.libraries)
    return settings


def test_keys_options_and_yaml_agree():
    Path("run.yaml").write_text(
        "version: 1\nk: 31\nname: 007\nin: [a.fq, my reads.fq]\nc:\ne: null\n"
    )
    expected = settings_from("k=31", "name=007", "in=a.fq 'my reads.fq'")
    assert expected.libraries[0].files == (Path("a.fq"), Path("my reads.fq"))
    assert settings_from("--config", "run.yaml") == expected
    assert settings_from("-k31", "--name=007", "--in", "a.fq", "--in", "my reads.fq") == expected
    assert settings_from("k=41", "--config=run.yaml").k == 41


def test_a_no_break_space_is_named_as_the_cause():
    Path("run.yaml").write_text("k:\N{NO-BREAK SPACE}31\nin: a.fq\n", encoding="utf-8")
    with pytest.raises(UsageError, match="line 1 has a no-break space"):
        settings_from("--config", "run.yaml")


def test_a_name_may_hold_bytes_that_the_locale_lacks():
    name = "zoë".encode().decode("ascii", "surrogateescape")
    assert settings_from(f"name={name}", "in=a.fq").name == name


def test_a_config_names_its_files_in_an_ascii_locale():
    Path("zoë.fq").write_text("found")
    Path("run.yaml").write_text("in: zoë.fq\n", encoding="utf-8")
    code = (
        "from pathlib import Path; from abyss_mpi.settings.config import read_config;"
        "print(Path(read_config(Path('run.yaml'))['in']).read_text())"
    )
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | locale)
    assert printed == b"found\n"


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["in=?.fq"], "a.fq|b.fq"),
        (["in={b,a}.fq it*"], "b.fq|a.fq|it's.fq"),
        (["in=my *.fq"], "my reads.fq"),
        (["in=[ab].fq"], "[ab].fq"),  # A file of that very name comes first.
        (["-1", "a*", "-2", "b*"], "a.fq|b.fq"),
        (["--config", "plain.yaml"], "[ab].fq|a.fq|b.fq|it's.fq|my reads.fq"),
        (["--config", "list.yaml"], "it's.fq|my reads.fq|a.fq"),
    ],
)
def test_wildcards_are_expanded_in_sorted_order(words, expected):
    Path("[ab].fq").touch()
    Path("plain.yaml").write_text("in: *.fq\nk: &size 31\nl: *size\n")
    Path("list.yaml").write_text("in: [*s.fq, 'a*']\n")
    assert "|".join(map(str, settings_from(*words).libraries[0].files)) == expected


def test_an_apostrophe_is_part_of_a_file_name():
    assert settings_from("k=31", "in=a.fq it's.fq").libraries[0].files[1] == Path("it's.fq")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nam=x"], "unknown key 'nam': did you mean 'name'"),
        (["k=256"], "k must be a whole number from 11 to 255, not '256'"),
        (["k=31.5"], "k must be a whole number"),
        (["c=nan"], "c must be a number"),
        (["unitig"], "did you mean 'unitigs'"),
        (["b.fq"], "quote lists"),
        (["in=nothing.fq"], "nothing.fq: no such file"),
        (["in=a.fq *.bam"], "*.bam: no such file"),
        (["in=" + "{a,b}" * 2000], "fewer braces, not '{a,b}"),
        (["in=."], "it is a folder"),
        (["in=a.fq ./a.fq"], "the same file is given twice"),
        (["in="], "no reads"),
        (["lib=pea"], "library 'pea' has no files"),
        (['mpirun="'], "mpirun must be a command"),
        (["K=20", "k="], "K=20 needs k="),
        (["--k"], "needs a value"),
    ],
)
def test_a_slip_is_named(words, message):
    with pytest.raises(AssemblyError, match=re.escape(message)):
        settings_from("k=31", "in=a.fq", *words)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k: 31\nk: 41\n", "line 2: 'k' is set twice"),
        ("k: [31\n", "line 2"),
        ("- k\n", "key: value"),
        ("version: 2\n", "config version 1, not 2"),
        ("in: " + "[" * 4000 + "]" * 4000, "line 1: it is nested too deeply"),
        ("se: &a [a.fq]\nin: [*a, *a]\n", "line 2: it is nested too deeply"),
        ("&a {k: *a}", "an alias lies within"),
        (f"se: &a {'a' * 9000}\nin: [{'*a, ' * 900}]", "aliases stand for more than 4 MiB"),
        ("#" * 5_000_000, "at most 4 MiB"),
        ('outdir: "a\\0"', "NUL"),
        ('name: "\\U99999999"', "not text"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_config_is_named(text, message):
    Path("run.yaml").write_text(text)
    with pytest.raises(AssemblyError, match=f"run.yaml: .*{message}"):
        read_config(Path("run.yaml"))


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.name)
def test_the_shipped_configs_load(path):
    config = read_config(path)
    for name in re.findall(r"[\w.]+\.f[aq](?:\.gz)?", str(config)):
        Path(name).touch()
    assert make_settings(config).libraries


def test_help_and_the_manual_list_every_key(capsys):
    assert main(["--help"]) == 0
    assert manual.as_help() in capsys.readouterr().out
    assert manual.as_markdown() in (ROOT / "docs/keys.md").read_text(), "run scripts/update-keys"


def test_the_command_tunes_its_process_before_numpy_starts_its_threads():
    program = "import sys, abyss_mpi.cli; print('numpy' in sys.modules)"
    assert launch(0, sys.executable, "-c", program).stdout == "False\n"
