//! A SQLite database and its write-ahead log, joined in memory
//! (<https://www.sqlite.org/fileformat2.html#the_write_ahead_log>).
//!
//! SQLite itself cannot do this for us. On the files it needs a lock that Firefox holds, and makes a
//! `-shm` file; on copies, every login would be left in a temporary folder after a crash.

use std::fs;
use std::io::{self, Read};
use std::path::Path;

use crate::files::databases::{open_to_load, with_suffix};
use crate::files::error::{FileError, FileErrorKind, MAX_FILE_BYTES};

const HEADER_BYTES: usize = 32;
const FRAME_HEADER_BYTES: usize = 24;
/// The lowest bit, left out here, gives the byte order of the checksums.
const MAGIC: u32 = 0x377F_0682;
const ATTEMPTS: usize = 5;

/// The database at `path` as of its last commit, or `None` if it has no log.
pub(crate) fn snapshot(path: &Path) -> Result<Option<Vec<u8>>, FileError> {
    if !path.is_file() {
        return Ok(None);
    }
    let log_path = with_suffix(&fs::canonicalize(path)?, "-wal");
    for _ in 0..ATTEMPTS {
        if !log_path.is_file() {
            return Ok(None);
        }
        // Until the log starts over, with a new header, it has every page that a writer may be
        // copying into the database while we read.
        let header = read_prefix(&log_path, HEADER_BYTES as u64)?;
        let (database, log) = (read_all(path)?, read_all(&log_path)?);
        if header == read_prefix(&log_path, HEADER_BYTES as u64)? {
            return Ok(Some(apply_log(database, &log)?));
        }
    }
    let busy = FileErrorKind::Io(io::ErrorKind::ResourceBusy);
    Err(FileError::with_message(busy, "kept changing while it was read; try again"))
}

fn read_prefix(path: &Path, max_bytes: u64) -> Result<Vec<u8>, FileError> {
    let mut bytes = Vec::new();
    open_to_load(path)?.take(max_bytes).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn read_all(path: &Path) -> Result<Vec<u8>, FileError> {
    let bytes = read_prefix(path, MAX_FILE_BYTES + 1)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        Err(FileErrorKind::TooLarge.into())
    } else {
        Ok(bytes)
    }
}

/// A page as the log has it.
struct Frame<'a> {
    page_number: usize,
    /// The size of the database in pages if this frame ends a transaction, or else 0.
    commit: usize,
    page: &'a [u8],
}

fn apply_log(mut database: Vec<u8>, log: &[u8]) -> Result<Vec<u8>, FileErrorKind> {
    let frames = valid_frames(log);
    let Some(last) = frames.iter().rposition(|frame| frame.commit > 0) else { return Ok(database) };
    let page_size = frames[last].page.len();
    // Each page is in one of the two files.
    let size = frames[last].commit.checked_mul(page_size);
    let size = size.filter(|&size| size <= database.len() + log.len());
    database.resize(size.ok_or(FileErrorKind::CutOff)?, 0);
    for frame in &frames[..=last] {
        if let Some(page) = database.chunks_exact_mut(page_size).nth(frame.page_number - 1) {
            page.copy_from_slice(frame.page);
        }
    }
    Ok(database)
}

/// The frames up to the first that is torn, or left over from before the log started over.
fn valid_frames(log: &[u8]) -> Vec<Frame<'_>> {
    let Some((header, frames)) = log.split_at_checked(HEADER_BYTES) else { return Vec::new() };
    let (big_endian, page_size) = (word(header, 0) & 1 == 1, word(header, 2) as usize);
    let mut sum = checksum([0, 0], &header[..24], big_endian);
    if word(header, 0) & !1 != MAGIC
        || !(page_size.is_power_of_two() && (512..=65_536).contains(&page_size))
        || sum != [word(header, 6), word(header, 7)]
    {
        return Vec::new();
    }
    let salt = &header[16..24];
    let valid = frames.chunks_exact(FRAME_HEADER_BYTES + page_size).map_while(|frame| {
        let (head, page) = frame.split_at(FRAME_HEADER_BYTES);
        sum = checksum(checksum(sum, &head[..8], big_endian), page, big_endian);
        let (page_number, commit) = (word(head, 0) as usize, word(head, 1) as usize);
        (page_number > 0 && &head[8..16] == salt && sum == [word(head, 4), word(head, 5)])
            .then_some(Frame { page_number, commit, page })
    });
    valid.collect()
}

fn checksum(start: [u32; 2], bytes: &[u8], big_endian: bool) -> [u32; 2] {
    bytes.chunks_exact(8).fold(start, |[first, second], pair| {
        let at =
            |index| if big_endian { word(pair, index) } else { word(pair, index).swap_bytes() };
        let first = first.wrapping_add(at(0)).wrapping_add(second);
        [first, second.wrapping_add(at(1)).wrapping_add(first)]
    })
}

/// The big-endian 32-bit word with this index.
fn word(bytes: &[u8], index: usize) -> u32 {
    u32::from_be_bytes(std::array::from_fn(|offset| bytes[index * 4 + offset]))
}
