"""The site: sphinx-build -W -c docs . site

Its source is the whole checkout, so that the pages' links work there and in plain Markdown alike.
"""

import re
import shutil
from pathlib import Path

from emompc_gym import __version__

project, release, copyright = "emompc_gym", __version__, "The emompc_gym contributors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
root_doc, include_patterns = "README", ["README.md", "docs/**.md", "docs/api/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "**/.*", "build", "site"]
html_theme, html_title, html_copy_source = "furo", project, False
html_static_path = html_css_files = ["site.css"]
myst_heading_anchors, nb_execution_mode, default_role = 3, "off", "py:obj"
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
autodoc_default_options, autodoc_mock_imports = {"members": True}, ["stable_baselines3"]
toc_object_entries_show_parents, napoleon_use_rtype = "hide", False
# One entry of a docstring may describe several names.
napoleon_use_param, napoleon_custom_sections = False, [("Attributes", "params_style")]

# Members without an underscore that only the package itself calls, and overrides that add nothing to their base's text.
_OWN_HOOKS = "derived routines constants table state_bounds place guarding meters draw_comparison"
UNLISTED = {
    "ControlLaw": "arrays compiled node_points node_statuses front_near cells_around",
    "Plant": f"{_OWN_HOOKS} best_scores state_of stretches labels name",
    "TrackPlant": f"{_OWN_HOOKS} command totals draw frame panel",
    "Task": "grip_stage recipe_with recipes misfits",
    "Problem": "remembered freeze functions control_range has_control_range with_control_range",
    "Controller": "for_export for_verdict",
    "EMOMPC": "guard_decisions",
    "Guard": "reset step",
    "Recipe": "identity",
    "PlantEnv": "spec for_checks closed_loop exact_loop training_loop",
    "ProblemWrapper": "for_checks closed_loop exact_loop training_loop reset step",
    "RhoAction": "reset step",
    "ResidualAction": "reset step",
    "Optimised": "schedule_within",
    "RaceProblem": "draw_scene",
    "Vehicle": "size tempo crawl",
}


def add_navigation(app, name, source):
    """The README's lists of pages are the site's table of contents."""
    if name == root_doc:
        for caption, pages in re.findall(r"^### (.*)\n((?:(?!#).*\n)+)", source[0], re.MULTILINE):
            entries = "\n".join(re.findall(r"^[|-] \[.*?\]\(([^)#]*)\)", pages, re.MULTILINE))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}\n```\n"


def show_sources(app, name, source):
    """A line "Source: [file](path)" is followed by that file."""
    source[0] = re.sub(r"(?m)^Source: \[.*\]\((.*)\)$", r"\g<0>\n\n```{literalinclude} \1\n```", source[0])


def link_pages(app, what, name, member, options, lines):
    lines[:] = [re.sub(r"\bdocs/([\w-]+)\.md", r":doc:`/docs/\1`", line) for line in lines]


def skip_member(app, what, name, member, skip, options):
    """Fields and constants are described by their class's text."""
    owner = app.env.current_document.autodoc_class
    is_code = callable(member) or hasattr(member, "fget") or hasattr(member, "func") or hasattr(member, "__func__")
    return skip or name in UNLISTED.get(owner, "").split() or not (is_code or owner == "Status")


def link_name(app, env, node, text):
    """A name in backticks links to its entry, in whichever package that is."""
    for package in ("", ".controllers", ".problem", ".pareto", ".environment", ".race", ".cruise"):
        name = f"emompc_gym{package}.{node['reftarget']}"
        if node["refdomain"] == "py" and name in env.domains["py"].objects:
            return env.domains["py"].resolve_xref(env, node["refdoc"], app.builder, "obj", name, node, text)
    return None


def add_index(app, error):
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("source-read", show_sources)
    app.connect("autodoc-process-docstring", link_pages)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("missing-reference", link_name)
    app.connect("build-finished", add_index)
