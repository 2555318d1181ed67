"""Reading a report as a browser would parse it."""

from html.parser import HTMLParser

from typer.testing import CliRunner

from ponemu.cli.app import build_app


def ponemu(*arguments):
    return CliRunner().invoke(build_app(), [str(one) for one in arguments])


class Page(HTMLParser):
    """Its tags, and the text and the pictures' titles of each section."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.pictures = [], {"head": ""}, {}
        self._section = "head"
        self.feed(html)

    @classmethod
    def of(cls, folder):
        return cls((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append((tag, attributes))
        if tag in ("header", "section"):
            self._section = attributes["id"]
            self.texts[self._section], self.pictures[self._section] = "", []
        elif tag == "svg" and "aria-label" in attributes:
            self.pictures[self._section].append(attributes["aria-label"])

    def handle_data(self, data):
        if words := data.split():
            self.texts[self._section] += " ".join(words) + " "
