"""Compares `en2 mkpd decode` with pychapter10, message by message.

Usage: compare_ch10.py EN2 FILE.c10...
"""

import json
import struct
import subprocess
import sys
from datetime import datetime, timedelta
from itertools import zip_longest

from chapter10 import C10

ERRORS = {
    "me": "message_error",
    "fe": "format_error",
    "timeout": "response_timeout",
    "le": "word_count_error",
    "se": "sync_error",
    "we": "invalid_word",
}


def theirs(path):
    for packet in C10(path):
        if packet.data_type != 0x19:
            continue
        for message in packet:
            fields = {
                "channel": packet.channel_id,
                "rtc": message.ipts,
                "bus": "ab"[message.bus],
                "errors": [
                    name for flag, name in ERRORS.items() if getattr(message, flag)
                ],
                "words": [word for (word,) in struct.iter_unpack("<H", message.data)],
            }
            yield fields, bool(message.rt2rt), message.get_time()


def parse_time(text, year):
    """pychapter10 puts a recording that has no year into the present one."""
    if "T" in text:
        return datetime.fromisoformat(text[:-1])
    return datetime.strptime(f"{year} {text[:-1]}", "%Y %j %H:%M:%S.%f")


def agree(ours, fields, is_between_terminals, time):
    # pychapter10 rounds to a microsecond twice.
    error = abs(parse_time(ours["time"], time.year) - time)
    return (
        all(ours[key] == value for key, value in fields.items())
        and ("source" in ours) == is_between_terminals
        and error <= timedelta(microseconds=2)
    )


def compare(en2, path):
    output = subprocess.check_output([en2, "mkpd", "decode", "--json", path])
    pairs = list(zip_longest(map(json.loads, output.splitlines()), theirs(path)))
    for number, (ours, other) in enumerate(pairs, 1):
        if ours is None or other is None or not agree(ours, *other):
            sys.exit(f"{path}: message {number} differs:\n{ours}\n{other}")
    print(f"{path}: {len(pairs)} messages agree")


if len(sys.argv) < 3:
    sys.exit(__doc__)
for recording in sys.argv[2:]:
    compare(sys.argv[1], recording)
