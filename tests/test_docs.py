"""The examples in the README and the docs run, and their links and lists are complete."""

import re
import shlex
import socket
import warnings
from pathlib import Path

import pytest
from pyModbusTCP.server import ModbusServer

from tests.capture.files import Flow, pcapng
from visionclient.cli.main import _parser, main
from visionclient.sim.server import free_port

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ visionclient (.*)", re.MULTILINE)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture
def loopback_only(monkeypatch):
    """The addresses in the docs are for reading. An example that dialled one would stop here."""
    look_up = socket.getaddrinfo

    def checked(host, *arguments, **options):
        assert host == "127.0.0.1", f"an example contacts {host}"
        return look_up(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", checked)


@pytest.fixture
def run_examples(tmp_path, monkeypatch, loopback_only):
    """Run a page's Python blocks in order, with warnings as errors, and return their names."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    flow = Flow().talk(b"101,1,0,0,0,0,0,0,0,0\r", b"101,1102\r").close()
    (tmp_path / "cell.pcapng").write_bytes(pcapng(flow.packets))

    def run(page):
        namespace = {"__name__": "example"}
        for block in BLOCK.finditer(text(page)):
            lines_before = "\n" * text(page).count("\n", 0, block.start(1))
            exec(compile(lines_before + block[1], str(page), "exec"), namespace)
        return namespace

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield run


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(text(p))], ids=lambda p: p.name)
def test_the_examples_run(page, run_examples, request):
    for name, example in run_examples(page).items():
        if name.startswith("test_"):
            example(*map(request.getfixturevalue, ("mechmind_sim", "mechmind_client")))
            request.getfixturevalue("mechmind_sim").fill(1)


def test_the_pick_signal_example_runs(run_examples, feedware_client):
    pick_one = run_examples(ROOT / "docs" / "signals.md")["pick_one"]
    server = ModbusServer("127.0.0.1", free_port("127.0.0.1"), no_block=True)
    server.start()
    try:
        assert len(pick_one(feedware_client, server.host, server.port)) == 3
    finally:
        server.stop()


@pytest.mark.parametrize("name", ["first-day.md", "capture.md", "judge.md", "traces.md", "sim.md"])
def test_the_commands_run(name, run_examples, mechmind_sim, feedware_sim):
    page = ROOT / "docs" / name
    run_examples(page)  # They write the traces that the commands read.
    commands = COMMAND.findall(text(page))
    assert commands
    for command in commands:
        sim = feedware_sim if "feedware://" in command else mechmind_sim
        words = shlex.split(re.sub(r"(?<=[/@])[\d.]+(:\d+)?", f"{sim.host}:{sim.port}", command))
        if words[0] in ("sim", "tap"):  # They would serve until Ctrl-C.
            _parser().parse_args(words)
        else:
            assert main(words) == 0, command


def test_no_python_example_hides_from_the_tests():
    assert [page.name for page in PAGES if re.search(r"^```(py|pycon)$", text(page), re.M)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", BLOCK.sub("", text(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists():
            broken.append(link)
        elif anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", line.lower()).replace(" ", "-") for line in headings]
            broken += [link] * (anchor not in slugs)
    assert broken == []


def test_the_readme_lists_every_page_and_ci_runs_its_commands():
    readme = text(PAGES[0])
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    tests, site = re.findall(r"^.*&& (?:pytest|python docs).*$", readme, re.MULTILINE)
    assert {tests, site} <= set(text(ROOT / ".ci" / "run").splitlines())
