"""Pages that need no other file. Each template extends layout.html, and users' text is escaped."""

import base64

import jinja2


def render_page(template: str, *, title: str, **content: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("caviar_mc", "reports"),
        autoescape=True,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.get_template(template).render(title=title, **content).lstrip()
