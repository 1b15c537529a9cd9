"""Sphinx's settings. `make docs` builds the site from the repository's own Markdown files.

The pages are written for a repository host, so they link to configs, examples and results by
relative paths. The hooks below give each such file a page of the site.
"""

import re
import shutil
from html import escape
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

from caviar_mc import __version__

ROOT = Path(__file__).resolve().parents[1]

project, release = "caviar-mc", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "benchmarks/*.md", "configs/**.md", "results/**.md"]
# Hidden folders, and what a run leaves beside the committed results.
exclude_patterns = [".*", "build", "**/store", "results/*--*", "**/numerics*", "**/tables"]
suppress_warnings = ["myst.header"]  # a table's file starts with a heading of the second level
myst_heading_anchors = 3
smartquotes = False  # which would turn --flag into a dash
highlight_language = "none"
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = html_css_files = ["site.css"]
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False

_TEXT = {".yaml": "yaml", ".cff": "yaml", ".py": "python", ".csv": "none"}
_OTHER_PAGES = ["CHANGELOG", "results/README", "benchmarks/README"]
_linked = set()


def _arrange(app, name, source):
    """The README's table of pages is the site's menu.

    A link to a study's folder leads to its tables, and those stay out of the search.
    """

    def to_table(link):
        is_study = (ROOT / name).parent.joinpath(link[1], "table.md").is_file()
        return f"]({link[1]}/table.md)" if is_study else link[0]

    source[0] = re.sub(r"\]\(([\w./]+)\)", to_table, source[0])
    if name == root_doc:
        pages = re.findall(r"^\| \[(.+?)\]\((docs/.+?)\.md\)", source[0], re.M)
        entries = "\n".join([f"{title} <{page}>" for title, page in pages] + _OTHER_PAGES)
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{entries}\n```\n"
    elif not name.startswith("docs/") and name not in _OTHER_PAGES:
        source[0] = f"---\norphan: true\nnosearch: true\n---\n# `{name}.md`\n\n{source[0]}"


def _link_files(app, tree):
    """MyST would offer a file for download. It warns of a link to anything that is not a file."""
    for link in list(tree.findall(addnodes.download_reference)):
        target = link["reftarget"]
        file = (ROOT / app.env.docname).parent.joinpath(target).resolve()
        _linked.add(file.relative_to(ROOT))
        address = f"{target}.html" if file.suffix in _TEXT else target
        (label,) = link.children
        link.replace_self(nodes.reference("", "", *label.children, refuri=address))


def _file_pages(app):
    for path in sorted(_linked):
        if language := _TEXT.get(path.suffix):
            text = app.builder.highlighter.highlight_block(
                (ROOT / path).read_text("utf-8"), language, force=True
            )
            title = escape(path.as_posix())
            yield path.as_posix(), {"title": title, "body": f"<h1>{title}</h1>{text}"}, "page.html"
        else:
            (app.outdir / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(ROOT / path, app.outdir / path)


def _as_definitions(app, what, name, thing, options, lines):
    """A docstring describes an argument as `name: text`, and indents any further lines."""
    term = r"^(\w+(?:, (?:each also with )?\w+)*):(?: |\n +)"
    paragraphs = "\n".join(lines).split("\n\n")
    for i, text in enumerate(paragraphs):
        if re.match(term, text):
            paragraphs[i] = re.sub(term, r"\1\n    ", text, flags=re.M)
    lines[:] = "\n\n".join(paragraphs).split("\n")


def _add_index(app, error):
    if not error:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", _arrange)
    app.connect("doctree-read", _link_files, priority=100)  # before Sphinx collects downloads
    app.connect("html-collect-pages", _file_pages)
    app.connect("autodoc-process-docstring", _as_definitions)
    app.connect("build-finished", _add_index)
