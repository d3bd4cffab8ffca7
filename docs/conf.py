"""How `make docs` builds the site.

The source folder is the repository itself, so one relative link works both there and on the site.
The sidebar follows the lists of links in index.md, which therefore needs no Sphinx markup.
"""

import re
from itertools import cycle
from pathlib import Path

from docutils import nodes
from sphinx.ext.napoleon import Config, GoogleDocstring

from lyapcore.version import VERSION

DOCS = Path(__file__).parent
SCRIPT = re.compile(
    r'(?<=\b[^\W\d_])(?<!".)_(\w\b|\([^()]+\))|(?:(?<=\be)|(?=\^\[))\^(\([^()]+\)|\[[^][]+\])'
)
"""The subscript of one letter, as in d_L and M_(k+1); or the exponent in e^(2B) and Df^[k].

A quoted "M_1" is a string to be typed, and stays as it is.
"""

project, release = "lyapcore", VERSION
root_doc = "docs/index"
include_patterns = ["CHANGELOG.md", "docs/**.md", "docs/**.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "**/.*", "build", "dist", "results"]

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]

smartquotes = False  # They would bend the primes in x''.
myst_enable_extensions = ["amsmath", "dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
nb_merge_streams = True
# A widget needs a kernel.
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]

default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"lyapcore {VERSION}"
html_static_path = ["site"]
html_css_files = ["style.css"]
html_show_copyright = html_copy_source = False


def sidebar(index):
    """A hidden toctree for each section of the index. Notebooks that it omits join the others."""
    trees = ""
    for section in index.split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = dict(re.findall(r"^- \[(.*?)\]\((.*?)\)", section, re.MULTILINE))
        entries = [f"{title} <{path}>" for title, path in pages.items()]
        if caption == "Notebooks":
            every = (f"../notebooks/{path.name}" for path in DOCS.glob("../notebooks/*.ipynb"))
            entries += sorted(path for path in every if f"]({path})" not in index)
        trees += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```"])
    return trees


def adapt(app, name, source):
    """Add the sidebar, and unlink the repository's other files, which the site does not hold."""
    if name == root_doc:
        source[0] += sidebar(source[0])
    folder = Path(app.srcdir, name).parent

    def unlinked(link):
        target = (folder / link["path"]).resolve()
        is_foreign = target.exists() and app.env.path2doc(target) not in app.env.found_docs
        return link["text"] if is_foreign else link[0]

    pattern = r"(?<!!)\[(?P<text>[^][]*)\]\((?P<path>[\w./-]+)(#[\w-]*)?\)"
    source[0] = re.sub(pattern, unlinked, source[0])


def read_sections(app, kind, name, value, options, lines):
    """Read Args and Attributes. Napoleon's own hook takes a colon in a property for its type."""
    style = Config(napoleon_custom_sections=[("Attributes", "params_style")])
    lines[:] = GoogleDocstring(lines, style, what="function").lines()


def typeset_scripts(app, tree, name):
    """Prose has M_k as plain text, as the program prints it. The site sets it as mathematics."""
    for text in list(tree.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph | nodes.strong | nodes.title):
            kinds = cycle([nodes.inline, nodes.subscript, nodes.superscript])
            parts = [(kind, part) for kind, part in zip(kinds, SCRIPT.split(text)) if part]
            if len(parts) > 1:
                text.parent.replace(text, [script(kind, part) for kind, part in parts])


def script(kind, text):
    return nodes.Text(text) if kind is nodes.inline else kind(text=text.strip("()"))


def add_front_door(app, error):
    page = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    if not error:
        Path(app.outdir, "index.html").write_text(page, "utf-8")


def setup(app):
    app.set_html_assets_policy("always")  # A link to the next page may hold a formula.
    app.connect("source-read", adapt)
    app.connect("autodoc-process-docstring", read_sections)
    app.connect("doctree-resolved", typeset_scripts)
    app.connect("build-finished", add_front_door)
