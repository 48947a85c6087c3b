//! What a site's key holds: its version, the longest wait for it, a header, and then its record.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use shortbread_core::StoreErrorKind;

use crate::stored::backend::{Loaded, Revision, Version};
use crate::stored::fault::Fault;

/// The scripts read the wait, so it is in decimal digits. It counts microseconds.
const NO_WAIT: &[u8; 8] = b"00000000";
pub(super) const LONGEST_WAIT: u128 = 99_999_999;
/// Where the header begins, with the [`State`].
pub(super) const STATE_OFFSET: usize = 16 + NO_WAIT.len();
const MAX_RECEIPTS: usize = 1024;
const RECEIPT_BYTES: usize = 24;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum State {
    /// There is a record, and the site is listed.
    Filled = b'f',
    /// The site is being listed, and will then be filled.
    Reserved = b'r',
    /// The key is kept a little longer for its receipts.
    Deleted = b'd',
}

/// Says that a write went through. A reply can be lost, and the write sent again. Without a receipt
/// it would be worked out anew, and could bring back a cookie that another worker has deleted since.
#[derive(Clone, Copy)]
pub(super) struct Receipt {
    writer: u64,
    /// The first half of the write's version.
    write: u64,
    /// When the writer will have given up, in milliseconds since 1970.
    needed_until: u64,
}

impl Receipt {
    pub(super) fn new(writer: u64, write: Version, needed_for: Duration) -> Receipt {
        let needed_until = now_in_millis() + needed_for.as_millis() as u64;
        Receipt { writer, write: first_half(write), needed_until }
    }
}

/// The state, a count of receipts, and the last receipt of each recent writer, newest first.
pub(super) struct Header {
    pub(super) state: State,
    receipts: Vec<Receipt>,
}

impl Header {
    /// That of an absent site is as if it had been deleted long ago.
    pub(super) fn of(revision: &Revision) -> Header {
        let absent = Header { state: State::Deleted, receipts: Vec::new() };
        Header::parse(&revision.header).map_or(absent, |(header, _)| header)
    }

    /// The header for the next version.
    pub(super) fn next(mut self, state: State, receipt: Option<Receipt>) -> Header {
        let (now, writer) = (now_in_millis(), receipt.map(|receipt| receipt.writer));
        self.receipts.retain(|old| now < old.needed_until && Some(old.writer) != writer);
        self.receipts.splice(..0, receipt);
        self.receipts.truncate(MAX_RECEIPTS);
        Header { state, ..self }
    }

    pub(super) fn has_receipt_for(&self, write: Version) -> bool {
        self.receipts.iter().any(|receipt| receipt.write == first_half(write))
    }

    /// How long the key has to stay for its receipts' sake.
    pub(super) fn needed_for(&self) -> Duration {
        let until = self.receipts.iter().map(|receipt| receipt.needed_until).max();
        let millis = until.unwrap_or_default().saturating_sub(now_in_millis());
        // Damage must not make it too long for Redis.
        Duration::from_millis(millis.min(u32::MAX.into()))
    }

    fn parse(bytes: &[u8]) -> Option<(Header, &[u8])> {
        let (&[state, low, high], rest) = bytes.split_first_chunk()?;
        let state = [State::Filled, State::Reserved, State::Deleted]
            .into_iter()
            .find(|&it| it as u8 == state)?;
        let count = usize::from(u16::from_le_bytes([low, high]));
        let (receipts, rest) = rest.split_at_checked(count * RECEIPT_BYTES)?;
        let receipt = |bytes: &[u8]| {
            let number = |at| bytes[at..].first_chunk().copied().map(u64::from_le_bytes);
            Some(Receipt { writer: number(0)?, write: number(8)?, needed_until: number(16)? })
        };
        let receipts = receipts.chunks_exact(RECEIPT_BYTES).map(receipt).collect::<Option<_>>()?;
        Some((Header { state, receipts }, rest))
    }
}

/// A key's value, and the revision that it will be.
pub(super) fn encode(version: Version, header: &Header, record: &[u8]) -> (Vec<u8>, Revision) {
    let header_len = 3 + header.receipts.len() * RECEIPT_BYTES;
    let mut value = Vec::with_capacity(STATE_OFFSET + header_len + record.len());
    value.extend(version.0);
    value.extend(NO_WAIT);
    value.push(header.state as u8);
    value.extend((header.receipts.len() as u16).to_le_bytes());
    for Receipt { writer, write, needed_until } in &header.receipts {
        value.extend(
            [writer, write, needed_until].map(|number| number.to_le_bytes()).as_flattened(),
        );
    }
    let header = value[STATE_OFFSET..].to_vec();
    value.extend(record);
    (value, Revision { header, ..Revision::new(version, Some(record)) })
}

pub(super) fn decode(value: Option<Vec<u8>>) -> Result<Loaded, Fault> {
    let Some(value) = value else { return Ok(Loaded::default()) };
    let (start, rest) = value.split_at_checked(STATE_OFFSET).ok_or(StoreErrorKind::Damaged)?;
    let version = Version::stored(&start[..16])?;
    let (header, record) = Header::parse(rest).ok_or(StoreErrorKind::Damaged)?;
    if header.state != State::Filled && !record.is_empty() {
        return Err(StoreErrorKind::Damaged.into());
    }
    let revision = Revision {
        header: rest[..rest.len() - record.len()].to_vec(),
        ..Revision::new(version, Some(record))
    };
    Ok(Loaded { revision, record: (header.state == State::Filled).then(|| record.to_vec()) })
}

fn first_half(version: Version) -> u64 {
    u128::from_le_bytes(version.0) as u64
}

/// The system's clock and not the jar's, since this is about timeouts.
fn now_in_millis() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_last_receipt_of_each_writer_that_may_still_be_waiting() {
        let versions = [1, 2, 3, 4].map(|byte| Version([byte; 16]));
        let hour = Duration::from_secs(3600);
        let mut revision = Revision::default();
        for (version, (writer, needed_for)) in
            versions.into_iter().zip([(7, hour), (8, hour), (9, Duration::ZERO), (7, hour)])
        {
            let receipt = Receipt::new(writer, version, needed_for);
            let header = Header::of(&revision).next(State::Filled, Some(receipt));
            let (value, _) = encode(version, &header, b"record");
            let record_start = value.len() - b"record".len();
            assert!((0..record_start).all(|len| decode(Some(value[..len].to_vec())).is_err()));
            revision = decode(Some(value)).ok().unwrap().revision;
        }
        let kept = versions.map(|version| Header::of(&revision).has_receipt_for(version));
        assert_eq!(kept, [false, true, false, true]);
    }
}
