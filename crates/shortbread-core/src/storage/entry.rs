//! A cookie as it is stored: 56 bytes and one allocation.

use std::collections::HashSet;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use ahash::RandomState;

use crate::Cookie;
use crate::clock::Time;
use crate::cookie::Flags;
use crate::rules::store::Candidate;
use crate::short::same;

/// Orders cookies from least to most recently used. No two cookies share one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Recency {
    pub(super) accessed: Time,
    pub(super) arrival: u64,
}

impl Recency {
    pub(super) const MAX: Recency = Recency { accessed: Time::NEVER, arrival: u64::MAX };
}

pub(crate) struct Entry {
    /// The pair as it is sent, then the path, then the partition.
    text: Box<[u8]>,
    pub(crate) created: Time,
    pub(crate) expires: Time,
    /// Atomic so that a cookie can be marked while a header borrows its text.
    accessed: AtomicI64,
    /// Counts up through the jar, to order cookies whose times are equal.
    pub(crate) arrival: u64,
    // The size limits keep these within range.
    name_end: u16,
    pair_end: u16,
    path_end: u16,
    name_tag: u8,
    pub(crate) flags: Flags,
}

impl Entry {
    pub(super) fn new(cookie: &Candidate<'_>, created: Time, arrival: u64) -> Entry {
        let equals: &[u8] = if cookie.name.is_empty() { b"" } else { b"=" };
        let (path, partition) = (cookie.path.as_bytes(), cookie.partition.as_bytes());
        let pair_end = cookie.name.len() + equals.len() + cookie.value.len();
        let mut text = Vec::with_capacity(pair_end + path.len() + partition.len());
        for part in [cookie.name, equals, cookie.value, path, partition] {
            if !part.is_empty() {
                text.extend_from_slice(part);
            }
        }
        Entry {
            text: text.into(),
            created,
            expires: cookie.expires,
            accessed: AtomicI64::new(cookie.accessed.0),
            arrival,
            name_end: cookie.name.len() as u16,
            pair_end: pair_end as u16,
            path_end: (pair_end + path.len()) as u16,
            name_tag: name_tag(cookie.name),
            flags: cookie.flags,
        }
    }

    /// Takes on everything from a cookie of the same identity.
    pub(super) fn overwrite(&mut self, cookie: &Candidate<'_>) {
        let created = cookie.created.unwrap_or(self.created);
        if self.value().len() != cookie.value.len() {
            *self = Entry::new(cookie, created, self.arrival);
            return;
        }
        let end = usize::from(self.pair_end);
        self.text[end - cookie.value.len()..end].copy_from_slice(cookie.value);
        (self.created, self.expires, self.flags) = (created, cookie.expires, cookie.flags);
        *self.accessed.get_mut() = cookie.accessed.0;
    }

    /// Among the entries of `cookie`'s domain, the one that it replaces (5.4.3 step 18).
    pub(super) fn find(entries: &[Entry], cookie: &Candidate<'_>) -> Option<usize> {
        let tag = name_tag(cookie.name);
        entries.iter().position(|entry| {
            entry.name_tag == tag
                && same(entry.name(), cookie.name)
                && entry.flags & Flags::HOST_ONLY == cookie.flags & Flags::HOST_ONLY
                && same(entry.path(), cookie.path.as_bytes())
                && same(entry.partition(), cookie.partition.as_bytes())
        })
    }

    #[inline]
    pub(crate) fn name(&self) -> &[u8] {
        &self.text[..self.name_end.into()]
    }

    #[inline]
    pub(super) fn value(&self) -> &[u8] {
        &self.pair()[usize::from(self.name_end) + usize::from(self.name_end > 0)..]
    }

    #[inline]
    fn pair(&self) -> &[u8] {
        &self.text[..self.pair_end.into()]
    }

    #[inline]
    pub(crate) fn partition(&self) -> &[u8] {
        &self.text[self.path_end.into()..]
    }

    #[inline]
    fn path(&self) -> &[u8] {
        &self.text[self.pair_end.into()..self.path_end.into()]
    }

    #[inline]
    pub(crate) fn path_len(&self) -> u16 {
        self.path_end - self.pair_end
    }

    /// Roughly, the heap that the entry takes.
    pub(super) fn weight(&self) -> usize {
        size_of::<Entry>() + self.text.len()
    }

    #[inline]
    pub(super) fn recency(&self) -> Recency {
        Recency { accessed: Time(self.accessed.load(Ordering::Relaxed)), arrival: self.arrival }
    }

    #[inline]
    pub(crate) fn touch(&self, now: Time) {
        self.accessed.store(now.max(self.recency().accessed).0, Ordering::Relaxed);
    }

    pub(super) fn rewind(&self, micros: i64, now: Time) {
        let earlier = Time(self.recency().accessed.0 - micros).clamp(Time::EARLIEST, now);
        self.accessed.store(earlier.0, Ordering::Relaxed);
    }
}

impl Clone for Entry {
    fn clone(&self) -> Entry {
        Entry { text: self.text.clone(), accessed: self.recency().accessed.0.into(), ..*self }
    }
}

/// Lets a search skip most entries without reading their text. A server can force collisions, but
/// the per-host limit bounds the search either way.
fn name_tag(name: &[u8]) -> u8 {
    name.iter().fold(0, |tag, &byte| tag.wrapping_mul(31).wrapping_add(byte))
}

/// An entry with the domain that it is filed under.
#[derive(Clone, Copy)]
pub(crate) struct Stored<'a> {
    pub(crate) domain: &'a str,
    pub(super) entry: &'a Entry,
}

impl<'a> Stored<'a> {
    #[inline]
    pub(crate) fn pair(self) -> &'a [u8] {
        self.entry.pair()
    }

    #[inline]
    pub(crate) fn path(self) -> &'a [u8] {
        self.entry.path()
    }

    pub(crate) fn to_cookie(self) -> Cookie {
        self.to_cookie_with(|text| text.into())
    }

    /// `share` makes the domain, the path and the partition.
    fn to_cookie_with(self, mut share: impl FnMut(&str) -> Arc<str>) -> Cookie {
        let domain = share(self.domain);
        let mut text = |bytes| share(str::from_utf8(bytes).unwrap_or_default());
        Cookie {
            name: self.name().to_vec(),
            value: self.value().to_vec(),
            domain,
            path: text(self.path()),
            partition: (!self.partition().is_empty()).then(|| text(self.partition())),
            flags: self.flags,
            expires: (self.expires != Time::NEVER).then(|| self.expires.into()),
            created: Some(self.created.into()),
            last_accessed: Some(self.recency().accessed.into()),
        }
    }
}

/// Lets copies of cookies share their domains and paths, which can be far longer than the line
/// that set them.
#[derive(Default)]
pub(crate) struct SharedTexts(HashSet<Arc<str>, RandomState>);

impl SharedTexts {
    pub(crate) fn copy(&mut self, cookie: Stored<'_>) -> Cookie {
        cookie.to_cookie_with(|text| {
            self.0.get(text).cloned().unwrap_or_else(|| {
                let text = Arc::<str>::from(text);
                self.0.insert(text.clone());
                text
            })
        })
    }
}

impl Deref for Stored<'_> {
    type Target = Entry;

    fn deref(&self) -> &Entry {
        self.entry
    }
}
