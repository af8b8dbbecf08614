"""Settings of the manual's site, which `make docs` builds into build/docs."""

import inspect
from functools import cached_property

import smc

project, release, copyright = "smc", smc.__version__, "the smc maintainers"
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
templates_path = ["_templates"]
html_theme, html_title = "furo", f"smc {release}"

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
# A missing docstring fails the build. tests/test_interface.py checks what each one holds.
numpydoc_validation_checks = {"GL08"}


def _function_of(member):
    function = member.fget if isinstance(member, property) else member
    function = member.__func__ if isinstance(member, classmethod) else function
    return member.func if isinstance(member, cached_property) else function


def _inherit_docstrings(item):
    """A method without a docstring has that of the method it overrides, as `help` shows it."""
    for base in item.__mro__:
        for name, member in vars(base).items():
            function = _function_of(member)
            if inspect.isfunction(function) and not function.__doc__:
                texts = (vars(each)[name].__doc__ for each in item.__mro__ if name in vars(each))
                function.__doc__ = member.__doc__ = next(filter(None, texts), None)


def _skip_member(app, what, name, member, skip, options):
    """Show smc's own methods and properties. A class's docstring describes its other attributes."""
    function = _function_of(member)
    is_own = inspect.isroutine(function) and (getattr(function, "__module__", "") or "").startswith(
        "smc"
    )
    return name.startswith("_") or not is_own


def _signature(app, what, name, item, options, signature, result):
    """A class that documents no parameters is made only by smc."""
    if inspect.isclass(item):
        _inherit_docstrings(item)
    if signature and inspect.isclass(item) and "Parameters\n" not in (item.__doc__ or ""):
        return "", None
    return None


def setup(app):
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-skip-member", _skip_member)
