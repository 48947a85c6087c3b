//! SQLite: a row for each site.

mod schema;
mod session;
mod worker;

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, params};
use shortbread_core::StoreErrorKind;
use tokio::time::Instant;

use self::worker::Worker;
use super::backend::{self, Backend, Fault, Key, Loaded, Version, Write};
use super::record::micros;

const PAGE: usize = 1000;
/// Every so many writes, up to [`SWEPT_ROWS`] expired sites go. That outpaces their making.
const SWEEP_EVERY: usize = 32;
const SWEPT_ROWS: u32 = 256;

pub(super) struct Sqlite {
    /// Its own connection, so that reads go on while a write waits for another process.
    reader: Worker,
    writer: Worker,
    writes: AtomicUsize,
}

impl Sqlite {
    pub(super) async fn open(
        path: &Path,
        sync_every_write: bool,
        timeout: Duration,
    ) -> Result<Sqlite, Fault> {
        // Absolute, so that SQLite takes no name such as `:memory:` for anything but a file.
        let path = std::path::absolute(path)
            .map_err(|error| Fault::new(StoreErrorKind::InvalidAddress, error))?;
        let deadline = Instant::now() + timeout;
        let start = || {
            let path = path.clone();
            Worker::start(move || schema::open(&path, sync_every_write))
        };
        let writer = backend::retry(deadline, start).await?;
        let reader = backend::retry(deadline, start).await?;
        Ok(Sqlite { reader, writer, writes: AtomicUsize::new(0) })
    }
}

#[async_trait::async_trait]
impl Backend for Sqlite {
    async fn load(&self, key: &Key, known: Version) -> Result<Loaded, Fault> {
        let key = key.clone();
        self.reader.run(move |session| session.load(key, known)).await
    }

    async fn swap(&self, key: &Key, write: &Write) -> Result<bool, Fault> {
        let (key, write) = (key.clone(), write.clone());
        let sweep = self.writes.fetch_add(1, Ordering::Relaxed).is_multiple_of(SWEEP_EVERY);
        let swap = move |db: &Connection| {
            if sweep {
                db.prepare_cached(
                    "DELETE FROM sites WHERE rowid IN (SELECT rowid FROM sites WHERE expires <= ?1 LIMIT ?2)",
                )?
                .execute(params![micros(write.now), SWEPT_ROWS])?;
            }
            swap(db, &key, &write)
        };
        self.writer.run(move |session| swap(session.db)).await
    }

    async fn sites(&self, jar: &str, cursor: &str) -> Result<(Vec<String>, Option<String>), Fault> {
        let (jar, after) = (jar.to_owned(), cursor.to_owned());
        let page = move |db: &Connection| {
            db.prepare_cached(
                "SELECT site FROM sites WHERE jar = ?1 AND site > ?2 ORDER BY site LIMIT ?3",
            )?
            .query_map(params![jar, after, PAGE as u32], |row| row.get(0))?
            .collect()
        };
        let sites: Vec<String> = self.reader.run(move |session| page(session.db)).await?;
        let next = sites.get(PAGE - 1).cloned();
        Ok((sites, next))
    }
}

/// Each case is one statement, and so one transaction.
fn swap(db: &Connection, Key { jar, site }: &Key, write: &Write) -> rusqlite::Result<bool> {
    let (expected, version, record) = (write.expected.0, write.version.0, write.record.as_deref());
    let expires = write.expires.map(micros);
    let rows = if record.is_none() {
        db.prepare_cached("DELETE FROM sites WHERE jar = ?1 AND site = ?2 AND version = ?3")?
            .execute(params![jar, site, expected])?
    } else if write.expected == Version::ABSENT {
        db.prepare_cached(
            "INSERT INTO sites (jar, site, version, expires, record) VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO NOTHING",
        )?
        .execute(params![jar, site, version, expires, record])?
    } else {
        db.prepare_cached(
            "UPDATE sites SET version = ?3, expires = ?4, record = ?5 WHERE jar = ?1 AND site = ?2 AND version = ?6",
        )?
        .execute(params![jar, site, version, expires, record, expected])?
    };
    Ok(rows == 1)
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Fault {
        let kind = match error.sqlite_error_code() {
            Some(
                ErrorCode::DatabaseBusy
                | ErrorCode::DatabaseLocked
                | ErrorCode::FileLockingProtocolFailed,
            ) => StoreErrorKind::Unavailable,
            Some(ErrorCode::NotADatabase) => StoreErrorKind::Foreign,
            // The last two are a table or a column that is not as the schema says.
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::Unknown) | None => StoreErrorKind::Damaged,
            Some(_) => StoreErrorKind::Rejected,
        };
        Fault::new(kind, error)
    }
}
