"""Build the manual and the API reference as a site, offline: `python docs/build_site.py`.

It needs the extra `docs`. It fails if a link is broken, or if a public name has no entry.
"""

import copy
import html
import json
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote, urlsplit

import griffe

ROOT = Path(__file__).resolve().parents[1]
WORK = ROOT / "build" / "manual"
LINK = re.compile(r"\[([^\]]*)\]\(([^)\s]+)\)")
PUBLIC = (ROOT / "tests" / "public_api.txt").read_text(encoding="utf-8")
PYTHON_FILES = shutil.ignore_patterns("*.py", "__pycache__")
SETTINGS = """
[project]
site_name = "visionclient"
docs_dir = "pages"
site_dir = "site"
use_directory_urls = false
nav = [{{"Home" = "index.md"}}, {entries}]

[project.theme]
font = false
features = ["content.code.copy", "navigation.footer", "toc.follow"]

[project.plugins.mkdocstrings.handlers.python]
paths = ['{root}']

[project.plugins.mkdocstrings.handlers.python.options]
extensions = ['{script}:Docstrings']
filters = ["!^_"]
inherited_members = true
members_order = "source"
separate_signature = true
show_if_no_docstring = true
show_root_full_path = false
show_root_heading = true
show_signature_annotations = true
show_source = false
show_symbol_type_heading = true
signature_crossrefs = true
"""


class Docstrings(griffe.Extension):
    """Adds the `#:` comments, and completes the asyncio clients, whose stub has only signatures."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: object) -> None:
        """Take the `#:` comment above a field or an alias for its docstring."""
        above = reversed(attr.module.lines[: (attr.lineno or 1) - 1])
        lines = list(takewhile(lambda line: line.startswith("#:"), map(str.strip, above)))
        if lines and not attr.docstring:
            attr.docstring = griffe.Docstring(" ".join(line[3:] for line in reversed(lines)))

    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        """Keep a method of which the stub has only overloads."""
        for name, overloads in cls.overloads.items():
            if overloads and name not in cls.members:
                method = copy.copy(overloads[-1])
                method.overloads = overloads
                cls.set_member(name, method)

    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        """Give each class and method the docstring of the blocking one."""
        if pkg.name != "visionclient":
            return
        vendors = [pkg[name] for name in ("mechmind", "alignplus", "insight", "feedware")]
        for name, twin in pkg["aio.clients"].classes.items():
            for blocking in (vendor[name] for vendor in vendors if name in vendor.exports):
                twin.docstring = twin.docstring or blocking.docstring
                for member in twin.members.keys() & blocking.all_members.keys():
                    twin[member].docstring = blocking.all_members[member].docstring


def public_names() -> list[str]:
    """Return each public name and member, from the snapshot that the tests keep complete."""
    names = []
    for name, members in re.findall(r"^(visionclient[\w.]+)\S*?:?((?: \w+)*)$", PUBLIC, re.M):
        names += [name, *(f"{name}.{member}" for member in members.split())]
    return sorted(names)


def by_package(names: list[str]) -> dict[str, list[str]]:
    """Group the names that a package exports. Their members are left out."""
    packages: dict[str, list[str]] = {}
    for name in names:
        parent = name.rpartition(".")[0]
        if parent not in names:
            packages.setdefault(parent, []).append(name)
    return dict(sorted(packages.items()))


def entry(name: str) -> str:
    """Return a name's entry. It shows a constructor and base classes only if they are public."""
    options = {
        "merge_init_into_class": f"{name}()" in PUBLIC,
        "show_bases": bool(re.search(rf"^{name}\(\w", PUBLIC, re.M)),
    }
    return f"\n::: {name}\n    options: {json.dumps(options)}\n"


def for_the_site(page: Path) -> str:
    """Return a page's text. A link to a file that is no page becomes that file's path."""

    def moved(link: re.Match[str]) -> str:
        name, mark, anchor = link[2].partition("#")
        target = (page.parent / name).resolve()
        if not name or urlsplit(name).scheme or not target.exists():
            return link[0]
        if target == ROOT / "README.md":
            return f"[{link[1]}](index.md{mark}{anchor})"
        if target.is_relative_to(ROOT / "docs") and target.suffix != ".py":
            return f"[{link[1]}]({target.relative_to(ROOT / 'docs').as_posix()}{mark}{anchor})"
        path = target.relative_to(ROOT).as_posix()
        return f"`{path}`" if link[1].strip("`/") in path else f"{link[1]} (`{path}`)"

    # Drawing a diagram would load a script from the internet, so the site shows its text.
    return LINK.sub(moved, page.read_text(encoding="utf-8")).replace("```mermaid", "```text")


def sections(readme: str) -> dict[str, list[str]]:
    """Return the pages under each title of the README's table, which is also the site's menu."""
    rows = re.findall(r"^\| ([^|\[]+) \|(.*)", readme.partition("## Documentation")[2], re.M)
    pages = {title: re.findall(r"\(docs/([\w-]+\.md)\)", links) for title, links in rows}
    return {title: names for title, names in pages.items() if names}


def write_pages(packages: dict[str, list[str]]) -> None:
    pages = WORK / "pages"
    shutil.rmtree(WORK, ignore_errors=True)
    shutil.copytree(ROOT / "docs" / "images", pages / "images", ignore=PYTHON_FILES)
    texts = {page.name: for_the_site(page) for page in (ROOT / "docs").glob("*.md")}
    texts["index.md"] = for_the_site(ROOT / "README.md")
    for package, names in packages.items():
        entries = "".join(map(entry, names))
        texts[f"{package}.md"] = f"# {package}\n{entries}"
    for name, text in texts.items():
        (pages / name).write_text(text, encoding="utf-8")

    menu = sections((ROOT / "README.md").read_text(encoding="utf-8"))
    menu["API reference"] = [f"{package}.md" for package in packages]
    entries = ", ".join(f'{{"{title}" = {names}}}' for title, names in menu.items())
    settings = SETTINGS.format(entries=entries, root=ROOT, script=Path(__file__).resolve())
    (WORK / "zensical.toml").write_text(settings, encoding="utf-8")


def faults(site: Path, names: list[str]) -> Iterator[str]:
    """Yield each broken link of the built site, and each name that has no entry in it."""
    texts = {page: page.read_text(encoding="utf-8") for page in site.glob("*.html")}
    anchors = {page: set(re.findall(r'\bid="([^"]+)"', text)) for page, text in texts.items()}
    for page, text in texts.items():
        if page.name == "404.html":  # Its links start at the root of a web server.
            continue
        for link in sorted(set(re.findall(r'<\w+ [^>]*?\b(?:href|src)="([^"]*)"', text))):
            url = urlsplit(html.unescape(link))
            target = (site / unquote(url.path)).resolve() if url.path else page
            if url.scheme:
                continue
            if not target.exists() or unquote(url.fragment) not in {"", *anchors.get(target, ())}:
                yield f"{page.name} has a broken link to {link}"
    entries = set().union(*anchors.values())
    yield from (f"The API reference lacks {name}" for name in names if name not in entries)


def main() -> None:
    names = public_names()
    write_pages(by_package(names))
    subprocess.run([sys.executable, "-m", "zensical", "build", "--strict"], cwd=WORK, check=True)
    if found := list(faults(WORK / "site", names)):
        sys.exit("\n".join(found))
    print(f"{len(names)} public names, and no broken link. Open {WORK / 'site' / 'index.html'}")


if __name__ == "__main__":
    main()
