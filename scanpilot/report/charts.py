"""Pages that draw with plotly.js. It is embedded, and all that a page may run is listed by its hash."""

import base64
import hashlib
import html
from importlib import resources
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from numpy.typing import ArrayLike

# A figure or a part of one, as plotly.js takes it.
Spec = dict[str, Any]


def as_text(text: str) -> str:
    """Plotly reads some tags in any label, so text from a file is escaped."""
    return html.escape(text, quote=False)


def numbers(values: ArrayLike, kind: str = "f4") -> Spec:
    """Return an array in Plotly's binary form, which unlike JSON can hold a NaN: a gap in a line."""
    with np.errstate(over="ignore"):
        return {"dtype": kind, "bdata": base64.b64encode(np.asarray(values, f"<{kind}").tobytes()).decode()}


def titled(text: str, **axis: Any) -> Spec:
    return {"title": {"text": text}, **axis}


def _script_hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def render_page(template: str, scripts: tuple[str, ...], **values: Any) -> str:
    own = resources.files(__package__).joinpath("templates")
    files = [resources.files("plotly").joinpath("package_data", "plotly.min.js"), *map(own.joinpath, scripts)]
    texts = [file.read_text("utf-8") for file in files]
    pages = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    hashes = " ".join(map(_script_hash, texts))
    return pages.get_template(template).render(scripts=texts, script_hashes=hashes, **values)
