//! Reads the rows of a table from a [SQLite file] in memory.
//!
//! SQLite is not used for this. Before rusqlite 0.34 it can open such an image only through `unsafe`,
//! and a copy on disk would leave every login in a temporary folder after a crash.
//!
//! [SQLite file]: https://www.sqlite.org/fileformat2.html

mod columns;
mod record;
mod scan;
pub(super) mod wal;

pub(super) use record::Value;
use scan::Scan;

use super::error::{FileError, FileErrorKind};

const HEADER_BYTES: usize = 100;
/// The table that lists the others starts on the first page.
const SCHEMA_PAGE: usize = 1;
/// The two bytes of a database's header that say 2 for a write-ahead log, and else 1.
const JOURNAL_MODE: std::ops::Range<usize> = 18..20;

pub(super) fn uses_a_log(image: &[u8]) -> bool {
    image.get(JOURNAL_MODE) == Some(&[2, 2])
}

/// The file breaks the format, or ends too soon.
pub(super) struct Damaged;

impl From<Damaged> for FileError {
    fn from(_: Damaged) -> FileError {
        let why = "is a damaged or cut-off SQLite database; copy it again, with its -wal file";
        FileError::with_message(FileErrorKind::CutOff, why)
    }
}

pub(super) struct Database<'a> {
    image: &'a [u8],
    page_bytes: usize,
    /// A page may end in bytes that are reserved for an extension.
    usable_bytes: usize,
    /// The version of its schema, as the program that owns the file numbers it.
    pub(super) user_version: usize,
}

pub(super) struct Table {
    root_page: usize,
    columns: Vec<String>,
}

impl Table {
    pub(super) fn position_of(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|name| name.eq_ignore_ascii_case(column))
    }
}

impl<'a> Database<'a> {
    pub(super) fn open(image: &'a [u8]) -> Result<Database<'a>, Damaged> {
        let header = image.get(..HEADER_BYTES).ok_or(Damaged)?;
        let page_bytes = match number(header, 16, 2)? {
            1 => 65_536,
            size if size >= 512 && size.is_power_of_two() => size,
            _ => return Err(Damaged),
        };
        let usable_bytes = page_bytes - usize::from(header[20]);
        // The count is stale unless the two change counters agree.
        let has_page_count = header[24..28] == header[92..96];
        let is_cut_off = has_page_count && number(header, 28, 4)? > image.len() / page_bytes;
        if usable_bytes < 480 || is_cut_off {
            return Err(Damaged);
        }
        Ok(Database { image, page_bytes, usable_bytes, user_version: number(header, 60, 4)? })
    }

    /// `None` unless there is such a table, in UTF-8, and all its columns are stored.
    pub(super) fn table(&self, name: &str) -> Result<Option<Table>, Damaged> {
        let mut schema = Scan::new(self, SCHEMA_PAGE)?;
        while let Some(entry) = schema.next_record()? {
            let [kind, entry_name, root_page, sql] =
                record::values(&entry, [0, 1, 3, 4].map(Some))?;
            if kind.bytes() == b"table" && entry_name.bytes().eq_ignore_ascii_case(name.as_bytes())
            {
                let root_page = root_page.integer().and_then(|page| page.try_into().ok());
                return Ok(match (root_page, columns::names(&sql.text())) {
                    (Some(root_page @ 1..), Some(columns)) => Some(Table { root_page, columns }),
                    _ => None,
                });
            }
        }
        Ok(None)
    }

    /// Calls `visit` with these columns of each row, in the order of their ids. A column is null if
    /// the table lacks it, or if it was added after the row was written.
    pub(super) fn for_each_row<const N: usize>(
        &self,
        table: &Table,
        columns: [&str; N],
        mut visit: impl FnMut([Value<'_>; N]) -> Result<(), FileError>,
    ) -> Result<(), FileError> {
        let positions = columns.map(|column| table.position_of(column));
        let mut rows = Scan::new(self, table.root_page)?;
        while let Some(row) = rows.next_record()? {
            visit(record::values(&row, positions)?)?;
        }
        Ok(())
    }

    fn page_count(&self) -> usize {
        self.image.len() / self.page_bytes
    }

    /// Pages count from 1.
    fn page(&self, number: usize) -> Result<&'a [u8], Damaged> {
        let index = number.checked_sub(1).ok_or(Damaged)?;
        let page = self.image.chunks_exact(self.page_bytes).nth(index).ok_or(Damaged)?;
        Ok(&page[..self.usable_bytes])
    }
}

/// The big-endian number of `size` bytes, at most 4, that starts at `offset`.
fn number(bytes: &[u8], offset: usize, size: usize) -> Result<usize, Damaged> {
    let digits = bytes.get(offset..offset + size).ok_or(Damaged)?;
    Ok(digits.iter().fold(0, |number, &byte| (number << 8) | usize::from(byte)))
}

/// Takes `count` bytes from the start of `bytes`.
fn take<'a>(bytes: &mut &'a [u8], count: u64) -> Result<&'a [u8], Damaged> {
    let count = usize::try_from(count).map_err(|_| Damaged)?;
    let (taken, rest) = bytes.split_at_checked(count).ok_or(Damaged)?;
    *bytes = rest;
    Ok(taken)
}

/// Takes a number of up to nine bytes. The top bit of each but the ninth says that more follow.
fn take_varint(bytes: &mut &[u8]) -> Result<u64, Damaged> {
    let mut number = 0;
    for _ in 0..8 {
        let byte = take(bytes, 1)?[0];
        number = (number << 7) | u64::from(byte & 0x7F);
        if byte < 0x80 {
            return Ok(number);
        }
    }
    Ok((number << 8) | u64::from(take(bytes, 1)?[0]))
}
