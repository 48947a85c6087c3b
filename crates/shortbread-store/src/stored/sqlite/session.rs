//! A connection, and what it keeps to tell quickly that a site is unchanged, as nearly every
//! request finds it.

use std::num::NonZeroUsize;

use lru::LruCache;
use rusqlite::{Connection, OptionalExtension, Result, Statement, params};

use crate::stored::backend::{Key, Loaded, Version};

/// As many sites as the default cache can hold.
const ROWS_REMEMBERED: NonZeroUsize = NonZeroUsize::new(16_384).unwrap();

pub(super) struct Session<'db> {
    pub(super) db: &'db Connection,
    /// Where each site was last seen, which saves a search of the index. SQLite reuses and
    /// renumbers rows, so one counts only if it has the version, which no two writes share.
    rows: LruCache<Key, i64>,
    select_version: Option<Statement<'db>>,
}

impl Session<'_> {
    pub(super) fn new(db: &Connection) -> Session<'_> {
        Session { db, rows: LruCache::sparse(ROWS_REMEMBERED), select_version: None }
    }

    pub(super) fn load(&mut self, key: Key, known: Version) -> Result<Loaded> {
        if let Some(&row) = self.rows.get(&key)
            && self.version_in(row)? == Some(known)
        {
            return Ok(Loaded::Unchanged);
        }
        let mut select = self.db.prepare_cached(
            "SELECT rowid, version, iif(version = ?3, NULL, record) FROM sites WHERE jar = ?1 AND site = ?2",
        )?;
        let found = select.query_row(params![key.jar, key.site, known.0], |row| row.try_into());
        let Some((row, version, record)) = found.optional()? else { return Ok(Loaded::Absent) };
        self.rows.put(key, row);
        Ok(match record {
            None => Loaded::Unchanged,
            Some(record) => Loaded::Record(Version(version), record),
        })
    }

    fn version_in(&mut self, row: i64) -> Result<Option<Version>> {
        let select = match &mut self.select_version {
            Some(select) => select,
            unprepared => {
                unprepared.insert(self.db.prepare("SELECT version FROM sites WHERE rowid = ?1")?)
            }
        };
        select.query_row([row], |row| row.get(0).map(Version)).optional()
    }
}
