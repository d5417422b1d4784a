"""The manual's examples run, in a folder that `pysae demo` made, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest

import pysae
from pysae.cli import main
from pysae.cli.options import OPTIONS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- [^\n]* -->\n)?```(\w*)\n(.*?)```", re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    for marker, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if saved := re.search(r"file: (\S+)", marker):
            yield "file", (saved.group(1), text)
        elif "not run" in marker:
            continue
        elif language == "python":
            yield "python", text
        elif language in ("sh", "bash"):
            lines = text.replace("\\\n", " ").splitlines()
            for line in (line for line in lines if re.match("pysae (est|val|cross|demo)", line)):
                yield "command", shlex.split(line, comments=True)[1:]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--engine", "native", "--out", str(folder)]) == 0
    return folder


@pytest.mark.parametrize("page", [p for p in PAGES if any(examples(p))], ids=lambda page: page.name)
def test_the_examples_run(page, demo, tmp_path, monkeypatch, r):
    matplotlib.use("agg")
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "demo-out"))
    names = {}
    for kind, example in examples(page):
        if kind == "file":
            Path(example[0]).write_text(example[1], encoding="utf-8")
        elif kind == "python":
            exec(compile(example, page.name, "exec"), names)
        else:
            assert main(example) == 0, example


@each_page
def test_links_lead_to_files_and_headings(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_name_and_option_is_in_the_manual():
    manual = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in pysae.__all__ if f"`{name}" not in reference] == []
    lacking = [
        o.flag for o in OPTIONS.values() if o.flag not in manual and f"`{o.name}`" not in manual
    ]
    assert lacking == []
