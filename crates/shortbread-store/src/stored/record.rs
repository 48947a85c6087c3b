//! Encodes one site's cookies as a record, which is the same in every store. `docs/reference.md`
//! gives the layout. Records of every released version must keep loading.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use shortbread_core::{Cookie, SameSite, StoreErrorKind};

const FORMAT: u8 = 1;
/// The format of a site with a cookie that a browser would refuse. It allows a longer value. A
/// release that would drop such a cookie refuses the record as newer.
const WIDE_FORMAT: u8 = 0x80 | FORMAT;
/// Set in either format byte if a cookie is provisional or has a cross-site ancestor. Earlier
/// releases would send such a cookie wrongly, so they refuse the record as newer.
const EXTENDED_FLAGS: u8 = 0x40;
const BROWSER_COOKIE_BYTES: usize = 4096;

const HOST_ONLY: u8 = 1;
const SECURE: u8 = 1 << 1;
const HTTP_ONLY: u8 = 1 << 2;
const NON_HTTP: u8 = 1 << 3;
/// Bits 4 and 5 index this.
const SAME_SITES: [Option<SameSite>; 4] =
    [None, Some(SameSite::Strict), Some(SameSite::Lax), Some(SameSite::None)];
const PROVISIONAL: u8 = 1 << 6;
const CROSS_SITE_ANCESTOR: u8 = 1 << 7;
const NO_TIME: i64 = i64::MAX;
/// The flags, three times and five lengths.
const COOKIE_OVERHEAD: usize = 1 + 3 * 8 + 5 * 2;

pub(super) fn encode(cookies: &[Cookie]) -> Vec<u8> {
    let size =
        |cookie| COOKIE_OVERHEAD + byte_fields(cookie).iter().map(|text| text.len()).sum::<usize>();
    let mut record = Vec::with_capacity(5 + cookies.iter().map(size).sum::<usize>());
    let wide = cookies.iter().any(needs_wide_format);
    let extended =
        cookies.iter().any(|cookie| cookie.provisional() || cookie.cross_site_ancestor());
    record
        .push(if wide { WIDE_FORMAT } else { FORMAT } | if extended { EXTENDED_FLAGS } else { 0 });
    record.extend((cookies.len() as u32).to_le_bytes());
    for cookie in cookies {
        let same_site = SAME_SITES.iter().position(|&each| each == cookie.same_site());
        let flags = [
            (cookie.host_only(), HOST_ONLY),
            (cookie.secure(), SECURE),
            (cookie.http_only(), HTTP_ONLY),
            (cookie.non_http(), NON_HTTP),
            (true, (same_site.unwrap_or_default() as u8) << 4),
            (cookie.provisional(), PROVISIONAL),
            (cookie.cross_site_ancestor(), CROSS_SITE_ANCESTOR),
        ];
        record.push(flags.iter().filter(|(on, _)| *on).map(|(_, bits)| bits).sum());
        for time in [cookie.expires(), cookie.created(), cookie.last_accessed()] {
            record.extend(time.map_or(NO_TIME, micros).to_le_bytes());
        }
        for text in byte_fields(cookie) {
            // The jar's size limits keep these in range.
            if wide {
                record.extend((text.len() as u32).to_le_bytes());
            } else {
                record.extend((text.len() as u16).to_le_bytes());
            }
            record.extend(text);
        }
    }
    record
}

fn needs_wide_format(cookie: &Cookie) -> bool {
    cookie.name().len() + cookie.value().len() > BROWSER_COOKIE_BYTES
        || (cookie.same_site() == Some(SameSite::None) && !cookie.secure())
}

fn byte_fields(cookie: &Cookie) -> [&[u8]; 5] {
    let partition = cookie.partition().unwrap_or_default().as_bytes();
    [cookie.name(), cookie.value(), cookie.domain().as_bytes(), cookie.path().as_bytes(), partition]
}

pub(super) fn decode(record: &[u8]) -> Result<Vec<Cookie>, StoreErrorKind> {
    let (format, rest) = record.split_first().ok_or(StoreErrorKind::Damaged)?;
    let extended_flags =
        if format & EXTENDED_FLAGS == 0 { 0 } else { PROVISIONAL | CROSS_SITE_ANCESTOR };
    let mut reader = match format & !EXTENDED_FLAGS {
        FORMAT => RecordReader { rest, wide: false, extended_flags },
        WIDE_FORMAT => RecordReader { rest, wide: true, extended_flags },
        _ if *format > FORMAT => return Err(StoreErrorKind::Newer),
        _ => return Err(StoreErrorKind::Damaged),
    };
    let count = reader.array().map(u32::from_le_bytes).ok_or(StoreErrorKind::Damaged)?;
    let cookies: Option<Vec<_>> = (0..count).map(|_| reader.cookie()).collect();
    cookies.filter(|_| reader.rest.is_empty()).ok_or(StoreErrorKind::Damaged)
}

/// Microseconds since 1970.
pub(super) fn micros(time: SystemTime) -> i64 {
    match time.duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_micros() as i64,
        Err(before) => -(before.duration().as_micros() as i128) as i64,
    }
}

struct RecordReader<'a> {
    rest: &'a [u8],
    wide: bool,
    /// The flags above the `SameSite` bits that this record may use.
    extended_flags: u8,
}

impl<'a> RecordReader<'a> {
    fn cookie(&mut self) -> Option<Cookie> {
        let [flags] = self.array()?;
        let [expires, created, last_accessed] = [self.time()?, self.time()?, self.time()?];
        let [name, value] = [self.bytes()?, self.bytes()?];
        let [domain, path, partition] = [self.text()?, self.text()?, self.text()?];
        let cookie = Cookie::new(domain, name, value)
            .with_path(path)
            .with_host_only(flags & HOST_ONLY != 0)
            .with_secure(flags & SECURE != 0)
            .with_http_only(flags & HTTP_ONLY != 0)
            .with_non_http(flags & NON_HTTP != 0)
            .with_same_site(*SAME_SITES.get(usize::from((flags & !self.extended_flags) >> 4))?)
            .with_provisional(flags & PROVISIONAL != 0)
            .with_cross_site_ancestor(flags & CROSS_SITE_ANCESTOR != 0)
            .with_expires(expires)
            .with_created(created)
            .with_last_accessed(last_accessed);
        Some(if partition.is_empty() { cookie } else { cookie.with_partition(partition) })
    }

    fn time(&mut self) -> Option<Option<SystemTime>> {
        let micros = i64::from_le_bytes(self.array()?);
        let span = Duration::from_micros(micros.unsigned_abs());
        match micros {
            NO_TIME => Some(None),
            0.. => UNIX_EPOCH.checked_add(span).map(Some),
            _ => UNIX_EPOCH.checked_sub(span).map(Some),
        }
    }

    fn text(&mut self) -> Option<&'a str> {
        std::str::from_utf8(self.bytes()?).ok()
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = match self.wide {
            true => u32::from_le_bytes(self.array()?) as usize,
            false => u16::from_le_bytes(self.array()?).into(),
        };
        self.take(len)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        let (taken, rest) = self.rest.split_at_checked(len)?;
        self.rest = rest;
        Some(taken)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_before_1970_round_trip() {
        for micros in [-1, -11_644_473_600_000_000, i64::MIN] {
            let mut record = encode(&[Cookie::new("a.test", "n", "v")]);
            record[6..14].copy_from_slice(&micros.to_le_bytes());
            // A `SystemTime` on Windows starts in 1601.
            if cfg!(windows) && micros == i64::MIN {
                assert_eq!(decode(&record), Err(StoreErrorKind::Damaged));
                continue;
            }
            let cookies = decode(&record).unwrap();
            let expected = UNIX_EPOCH - Duration::from_micros(micros.unsigned_abs());
            assert_eq!(cookies[0].expires(), Some(expected));
            assert_eq!(encode(&cookies), record);
        }
    }

    #[test]
    fn every_cut_or_extension_of_a_record_is_damage() {
        let cookie = Cookie::new(".a.test", "n", b"\xff").with_partition("https://b.test");
        let cookies =
            [cookie.clone().with_expires(UNIX_EPOCH), cookie.with_same_site(SameSite::Lax)];
        let wide = cookies.clone().map(|cookie| cookie.with_same_site(SameSite::None));
        let extended =
            cookies.clone().map(|it| it.with_provisional(true).with_cross_site_ancestor(true));
        for (cookies, format) in
            [(cookies, FORMAT), (wide, WIDE_FORMAT), (extended, FORMAT | EXTENDED_FLAGS)]
        {
            let record = encode(&cookies);
            assert_eq!((record[0], decode(&record).unwrap()), (format, cookies.to_vec()));
            for len in 0..record.len() {
                assert_eq!(decode(&record[..len]), Err(StoreErrorKind::Damaged), "{len}");
            }
            assert_eq!(decode(&[&record[..], b"x"].concat()), Err(StoreErrorKind::Damaged));
        }
        assert_eq!(decode(&[1, 255, 255, 255, 255]), Err(StoreErrorKind::Damaged));
        assert_eq!(decode(&[2]), Err(StoreErrorKind::Newer));
    }
}
