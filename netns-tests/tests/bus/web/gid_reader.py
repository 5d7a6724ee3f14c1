"""Reads a ГИД file as the train graph does, knowing only the format's description.

Usage: gid_reader.py FILE [SHARE]. With SHARE, the file is reached through Samba on loopback.

It polls under a byte-range lock, and prints a line of JSON whenever the groups have changed. Each
line on stdin is an order: `hold` keeps the lock, and `release` lets it go.
"""

import datetime
import fcntl
import json
import os
import select
import struct
import sys
import uuid
from time import sleep

from smbprotocol import open as smb
from smbprotocol.connection import Connection
from smbprotocol.exceptions import SMBResponseException
from smbprotocol.session import Session
from smbprotocol.tree import TreeConnect

SIZE = 4012
SAMBA_PORT = 4450
POLL_SECONDS = 0.01
# STATUS_FILE_LOCK_CONFLICT and STATUS_LOCK_NOT_GRANTED.
LOCK_IS_TAKEN = (0xC0000054, 0xC0000055)


class LocalFile:
    def __init__(self, path):
        self.descriptor = os.open(path, os.O_RDONLY)

    def lock(self):
        fcntl.lockf(self.descriptor, fcntl.LOCK_SH, SIZE)

    def unlock(self):
        fcntl.lockf(self.descriptor, fcntl.LOCK_UN, SIZE)

    def read(self):
        return os.pread(self.descriptor, SIZE + 1, 0)


class SharedFile:
    def __init__(self, name, share):
        connection = Connection(
            uuid.uuid4(), "127.0.0.1", SAMBA_PORT, require_signing=False
        )
        connection.connect()
        session = Session(
            connection, "guest", "", require_encryption=False, auth_protocol="ntlm"
        )
        session.connect()
        tree = TreeConnect(session, rf"\\127.0.0.1\{share}")
        tree.connect(require_secure_negotiate=False)
        self.file = smb.Open(tree, name)
        self.file.create(
            smb.ImpersonationLevel.Impersonation,
            smb.FilePipePrinterAccessMask.GENERIC_READ,
            smb.FileAttributes.FILE_ATTRIBUTE_NORMAL,
            smb.ShareAccess.FILE_SHARE_READ | smb.ShareAccess.FILE_SHARE_WRITE,
            smb.CreateDisposition.FILE_OPEN,
            smb.CreateOptions.FILE_NON_DIRECTORY_FILE,
        )

    def request(self, flags):
        element = smb.SMB2LockElement()
        element["offset"], element["length"], element["flags"] = 0, SIZE, flags
        self.file.lock([element])

    def lock(self):
        flags = smb.LockFlags
        while True:
            try:
                return self.request(
                    flags.SMB2_LOCKFLAG_EXCLUSIVE_LOCK
                    | flags.SMB2_LOCKFLAG_FAIL_IMMEDIATELY
                )
            except SMBResponseException as refusal:
                if refusal.status not in LOCK_IS_TAKEN:
                    raise

    def unlock(self):
        self.request(smb.LockFlags.SMB2_LOCKFLAG_UNLOCK)

    def read(self):
        return self.file.read(0, SIZE)


def decode(data):
    """The record's time, and `channel/group: points` for each group that is received."""
    assert len(data) == SIZE, len(data)
    assert data[:8] == bytes([10, 100, 20, 1, 0, 0, 0, 0]), data[:8]
    time, date, *words = struct.unpack("<HH1000I", data[8:])
    stamp = datetime.datetime(
        *(1980 + (date >> 9), date >> 5 & 15, date & 31),
        *(time >> 11, time >> 5 & 63, (time & 31) * 2),
        tzinfo=datetime.UTC,
    )
    groups = {}
    for place, word in enumerate(words):
        channel, group = place // 100 + 1, place % 100 + 1
        assert word >> 20 & 255 == group and word >> 28 in (0, channel), (
            place,
            hex(word),
        )
        if word >> 28:
            groups[f"{channel}/{group}"] = word & 0xFFFFF
    return stamp, groups


def main():
    file = LocalFile(sys.argv[1]) if len(sys.argv) == 2 else SharedFile(*sys.argv[1:])
    last = None
    while True:
        file.lock()
        data = file.read()
        if (
            select.select([sys.stdin], [], [], 0)[0]
            and sys.stdin.readline() == "hold\n"
        ):
            print("holding", file=sys.stderr)
            sys.stdin.readline()
            assert file.read() == data, "the file changed under the lock"
        file.unlock()
        stamp, groups = decode(data)
        if groups != last:
            east = stamp - datetime.datetime.now(datetime.UTC)
            print(
                json.dumps(
                    {"groups": groups, "minutes_east": round(east.total_seconds() / 60)}
                )
            )
        last = groups
        sleep(POLL_SECONDS)


if __name__ == "__main__":
    main()
