//! The compare-and-set. Each statement is a transaction of its own.

use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, params};

use super::session::Session;
use crate::stored::backend::{Key, Loaded, Revision, Swapped, Turn, Version, Write, Writer};
use crate::stored::fault::Fault;
use crate::stored::record::micros;

/// Every so many writes, up to [`SWEPT_ROWS`] expired sites go. That outpaces their making.
const SWEEP_EVERY: usize = 32;
const SWEPT_ROWS: u32 = 256;

/// The longest wait for the present version of the row of `sites` at hand, in microseconds.
macro_rules! longest_wait {
    () => {
        "coalesce((SELECT micros FROM waits WHERE site_row = sites.rowid AND version = sites.version), 0)"
    };
}

pub(super) fn swap(session: &mut Session<'_>, key: &Key, write: &Write) -> Result<Swapped, Fault> {
    if session.writes % SWEEP_EVERY == 0 {
        // Trouble in another site's row must not fail this write.
        if let Err(error) = sweep(session.db, write) {
            tracing::debug!(%error, "expired sites could not be swept");
        }
    }
    session.writes += 1;
    if !compare_and_set(session.db, key, write)? {
        return wait(session, key, write.writer, Turn::Ask);
    }
    if write.deletes_cookie {
        session.wipe_log_soon();
    }
    Ok(Swapped::Stored(match &write.record {
        Some(record) => Revision::new(write.version, Some(record)),
        None => Revision::default(),
    }))
}

pub(super) fn wait(
    session: &Session<'_>,
    key: &Key,
    writer: Writer,
    turn: Turn,
) -> Result<Swapped, Fault> {
    let Key { jar, site } = key;
    let select =
        concat!("SELECT version, ", longest_wait!(), " FROM sites WHERE jar = ?1 AND site = ?2");
    let found: Option<([u8; 16], i64)> = session
        .db
        .prepare_cached(select)?
        .query_row(params![jar, site], |row| row.try_into())
        .optional()?;
    let Some((version, longest)) = found else { return Ok(Swapped::Lost(Loaded::default())) };
    // The look above spares those who are behind the database's lock. This one decides.
    let record_wait = concat!(
        "INSERT OR REPLACE INTO waits SELECT rowid, version, ?3 FROM sites \
         WHERE jar = ?1 AND site = ?2 AND (?4 OR ?3 >= ",
        longest_wait!(),
        ")"
    );
    let (waited, taken) = (waited(writer), turn == Turn::Take);
    if (taken || waited >= longest)
        && session.db.prepare_cached(record_wait)?.execute(params![jar, site, waited, taken])? == 1
    {
        return session.load(key).map(Swapped::Lost);
    }
    let longest_wait = Duration::from_micros(longest.unsigned_abs());
    Ok(Swapped::Behind { version: Version(version), longest_wait })
}

pub(super) fn discard(session: &mut Session<'_>, key: &Key) -> Result<(), Fault> {
    session.db.execute("DELETE FROM sites WHERE jar = ?1 AND site = ?2", [&key.jar, &key.site])?;
    session.wipe_log_soon();
    Ok(())
}

fn compare_and_set(db: &Connection, key: &Key, write: &Write) -> rusqlite::Result<bool> {
    let Key { jar, site } = key;
    let (expected, waited) = (write.replaces.version, waited(write.writer));
    let (version, expires, record) = (write.version.0, write.expires.map(micros), &write.record);
    let rows = if record.is_none() {
        db.prepare_cached(concat!(
            "DELETE FROM sites WHERE jar = ?1 AND site = ?2 AND version = ?3 AND ?4 >= ",
            longest_wait!()
        ))?
        .execute(params![jar, site, expected.0, waited])?
    } else if expected == Version::ABSENT {
        db.prepare_cached(
            "INSERT INTO sites (jar, site, version, expires, record) VALUES (?1, ?2, ?3, ?4, ?5) \
             ON CONFLICT DO NOTHING",
        )?
        .execute(params![jar, site, version, expires, record])?
    } else {
        db.prepare_cached(concat!(
            "UPDATE sites SET version = ?3, expires = ?4, record = ?5 \
             WHERE jar = ?1 AND site = ?2 AND version = ?6 AND ?7 >= ",
            longest_wait!()
        ))?
        .execute(params![jar, site, version, expires, record, expected.0, waited])?
    };
    Ok(rows == 1)
}

/// Removes some expired sites, and the waits for versions that are gone.
fn sweep(db: &Connection, write: &Write) -> rusqlite::Result<()> {
    db.prepare_cached(
        "DELETE FROM sites WHERE rowid IN (SELECT rowid FROM sites WHERE expires <= ?1 LIMIT ?2)",
    )?
    .execute(params![micros(write.now), SWEPT_ROWS])?;
    db.prepare_cached(
        "DELETE FROM waits WHERE version IS NOT (SELECT version FROM sites WHERE rowid = site_row)",
    )?
    .execute([])?;
    Ok(())
}

fn waited(writer: Writer) -> i64 {
    writer.since.elapsed().as_micros() as i64
}
