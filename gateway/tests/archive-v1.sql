-- A small archive as the first release writes it. Every later release must open it: never edit it.
PRAGMA application_id = 1701720673;
PRAGMA user_version = 1;
CREATE TABLE events (
    id           INTEGER PRIMARY KEY,
    stored       INTEGER NOT NULL,
    node         INTEGER NOT NULL,
    time         INTEGER NOT NULL,
    synchronised INTEGER NOT NULL,
    series       INTEGER NOT NULL,
    number       INTEGER NOT NULL,
    point        INTEGER,
    value        ANY,
    valid        INTEGER NOT NULL
) STRICT;
CREATE INDEX events_by_node ON events (node, time);
CREATE INDEX events_by_time ON events (time);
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
    via          TEXT NOT NULL
) STRICT;
CREATE INDEX notices_by_node ON notices (node, time);
CREATE INDEX notices_by_time ON notices (time);
CREATE TABLE bookmarks (
    node         INTEGER PRIMARY KEY,
    bookmark     TEXT NOT NULL
) STRICT;
INSERT INTO events VALUES
    (1, 1800000000000, 10, 1799999990000, 1, -1, 1, 1, 1, 1),
    (2, 1800000000000, 10, 1799999991000, 0, -1, 2, 3, 2.5, 0),
    (3, 1800000000000, 10, 1799999993000, 1, -1, 3, NULL, 2, 0);
INSERT INTO commands VALUES
    (1, 1800000000000, 10, 1799999992000, 1, NULL, NULL, 100, 7, 1, 'ordinary', '=HYPERLINK("x")', 'given', NULL, NULL, NULL),
    (2, 1800000000000, 10, 1799999993000, 1, -1, 5, 100, 7, 1, 'ordinary', 'http:смена', 'done', NULL, NULL, NULL);
INSERT INTO notices VALUES (1, 1800000000000, 10, 1799999994000, 1, 9811, 0, 'b');
INSERT INTO bookmarks VALUES (10, '{"read":[[18446744073709551615,5]]}');
