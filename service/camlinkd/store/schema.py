"""The database's format. Its version is the number of steps that it has taken; a released step never changes."""

APPLICATION_ID = 0x434C4B44  # "CLKD"

STEPS: tuple[tuple[str, ...], ...] = (
    (
        """CREATE TABLE profiles (
            name TEXT NOT NULL, version INTEGER NOT NULL, saved_at TEXT NOT NULL, saved_by TEXT NOT NULL,
            content TEXT NOT NULL, PRIMARY KEY (name, version)
        )""",
        "CREATE TABLE assignments (camera TEXT PRIMARY KEY, profile TEXT NOT NULL, partial INTEGER NOT NULL)",
        """CREATE TABLE backups (
            id INTEGER PRIMARY KEY AUTOINCREMENT, camera TEXT NOT NULL, model TEXT NOT NULL, serial TEXT NOT NULL,
            saved_at TEXT NOT NULL, saved_by TEXT NOT NULL, content TEXT NOT NULL
        )""",
        # A revoked token keeps its row, which is how the service knows never to be open again.
        """CREATE TABLE tokens (
            hash TEXT PRIMARY KEY, name TEXT NOT NULL, role TEXT NOT NULL, created_at TEXT NOT NULL, revoked_at TEXT
        )""",
        "CREATE UNIQUE INDEX tokens_in_use ON tokens (name) WHERE revoked_at IS NULL",
        """CREATE TABLE audit (
            id INTEGER PRIMARY KEY AUTOINCREMENT, time TEXT NOT NULL, who TEXT NOT NULL, address TEXT,
            via TEXT NOT NULL, camera TEXT, action TEXT NOT NULL, subject TEXT, old TEXT, new TEXT,
            outcome TEXT NOT NULL, detail TEXT
        )""",
        "CREATE INDEX audit_by_camera ON audit (camera, id)",
    ),
    (
        "CREATE TABLE nodes (run TEXT PRIMARY KEY, content TEXT NOT NULL)",
        "CREATE TABLE agreed (key TEXT PRIMARY KEY, mark TEXT NOT NULL)",
        "CREATE INDEX audit_by_time ON audit (time)",
    ),
    (
        "CREATE TABLE revisions (reserved INTEGER NOT NULL)",
        # A database that has been in use kept no count, so it starts well above what it is likely to have reached.
        "INSERT INTO revisions SELECT 10000000 * EXISTS (SELECT 1 FROM audit)",
    ),
    (
        """CREATE TABLE memories (
            camera TEXT NOT NULL, part TEXT NOT NULL, content TEXT NOT NULL, PRIMARY KEY (camera, part)
        ) WITHOUT ROWID""",
    ),
    (
        "ALTER TABLE audit ADD COLUMN kind TEXT NOT NULL DEFAULT 'act'",
        # An entry's place among those of its kind, by which the oldest are found without counting.
        "ALTER TABLE audit ADD COLUMN number INTEGER",
        "UPDATE audit SET number = id",
        "CREATE INDEX audit_by_kind ON audit (kind, number)",
    ),
)
