"""Baseline OMCI requests, built from the standard's layout and nothing of ours."""

import itertools

CREATE, DELETE, SET, GET, ALARMS, UPLOAD, UPLOAD_NEXT, RESET = 4, 6, 8, 9, 11, 13, 14, 15
SYNCHRONISE, REBOOT, GET_NEXT = 24, 25, 26

_transactions = itertools.count()


def request(action, entity_class, instance, contents=""):
    head = f"{next(_transactions) % 0x7FFF + 1:04x}{0x40 | action:02x}0a"
    body = bytes.fromhex(contents).ljust(32, b"\0").hex()
    return bytes.fromhex(f"{head}{entity_class:04x}{instance:04x}{body}00000028")


def contents_of(answer, asked):
    assert answer[:8] == asked[:2] + bytes([asked[2] ^ 0x60]) + asked[3:8]
    assert answer[40:].hex() == "00000028"
    return answer[8:40]


def upload(ask):
    """Each piece's values, by class, instance and mask."""
    count = int.from_bytes(ask(UPLOAD, 2, 0)[:2])
    pieces = [ask(UPLOAD_NEXT, 2, 0, f"{number:04x}") for number in range(count)]
    return {tuple(int.from_bytes(p[n : n + 2]) for n in (0, 2, 4)): p[6:] for p in pieces}
