from tests.docs.protocol_tables import PAGE, refreshed


def test_the_diagram_and_the_formats_are_those_of_the_code():
    text = PAGE.read_text(encoding="utf-8")
    assert text == refreshed(text), "run: python -m tests.docs.protocol_tables"
