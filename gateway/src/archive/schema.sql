-- In every table, `time` is the plant's time of what happened, and `stored` the gateway's system
-- time when it was written, both in milliseconds since 1970. `id` counts in order of writing.

-- Changes of points. A row with no point marks a gap: `value` events, from `number` on, that the
-- station dropped before they were stored.
CREATE TABLE events (
    id           INTEGER PRIMARY KEY,
    stored       INTEGER NOT NULL,
    node         INTEGER NOT NULL,
    time         INTEGER NOT NULL,
    synchronised INTEGER NOT NULL,
    series       INTEGER NOT NULL,
    number       INTEGER NOT NULL,
    point        INTEGER,
    value        ANY,              -- an integer for a bit, a real for a measured value, NULL for NaN
    valid        INTEGER NOT NULL
) STRICT;
CREATE INDEX events_by_node ON events (node, time);
CREATE INDEX events_by_time ON events (time);

-- Each step of each command. A station's reports share their numbers with its other events.
CREATE TABLE commands (
    id           INTEGER PRIMARY KEY,
    stored       INTEGER NOT NULL,
    node         INTEGER NOT NULL,
    time         INTEGER NOT NULL,
    synchronised INTEGER NOT NULL,
    series       INTEGER,
    number       INTEGER,
    gateway      INTEGER,
    command      INTEGER NOT NULL,
    code         INTEGER NOT NULL,
    phase        TEXT NOT NULL,
    who          TEXT,
    stage        TEXT NOT NULL,
    reason       TEXT,
    point        INTEGER,
    value        REAL
) STRICT;
CREATE INDEX commands_by_node ON commands (node, time);
CREATE INDEX commands_by_time ON commands (time);
CREATE INDEX commands_given ON commands (command) WHERE stage = 'given';

CREATE TABLE notices (
    id           INTEGER PRIMARY KEY,
    stored       INTEGER NOT NULL,
    node         INTEGER NOT NULL,
    time         INTEGER NOT NULL,
    synchronised INTEGER NOT NULL,
    code         INTEGER NOT NULL,
    detail       INTEGER NOT NULL,
    via          TEXT NOT NULL     -- 'a', 'b', 'ab', or '' for the gateway's own
) STRICT;
CREATE INDEX notices_by_node ON notices (node, time);
CREATE INDEX notices_by_time ON notices (time);

-- How far each station's events are stored, as JSON. It outlives the events themselves.
CREATE TABLE bookmarks (
    node         INTEGER PRIMARY KEY,
    bookmark     TEXT NOT NULL
) STRICT;
