//! A cookie on its way into a jar, and as the jar holds it: 56 bytes and one allocation.

use std::borrow::Cow;
use std::collections::HashSet;
use std::str;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use super::flags::Flags;
use super::owned::Cookie;
use super::time::Time;
use crate::keyed_hash::KeyedBuildHasher;

/// Ends the key of a partition with a cross-site ancestor. No host has this character.
pub(crate) const ANCESTOR_SUFFIX: char = '^';

/// The top-level site in a partition's key, and whether it has a cross-site ancestor.
pub(crate) fn split_partition(key: &[u8]) -> (&str, bool) {
    let key = str::from_utf8(key).unwrap_or_default();
    key.strip_suffix(ANCESTOR_SUFFIX).map_or((key, false), |site| (site, true))
}

/// A cookie that is about to be stored. If its expiry is in the past, it deletes the cookie that it
/// would replace.
pub(crate) struct NewCookie<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) value: &'a [u8],
    pub(crate) domain: Cow<'a, str>,
    pub(crate) path: Cow<'a, str>,
    /// Empty if not partitioned.
    pub(crate) partition: String,
    pub(crate) flags: Flags,
    pub(crate) expires: Time,
    /// `expires` was converted from the clock of a server that disagrees with the jar's.
    pub(crate) expiry_is_estimated: bool,
    /// If `None`, the creation time of the cookie that it replaces, or else the current time.
    pub(crate) created: Option<Time>,
    pub(crate) accessed: Time,
}

/// A cookie in a jar. Its domain is stored once for all the cookies that share it.
pub(crate) struct PackedCookie {
    /// The path, the partition, and then the pair as it is sent.
    text: Box<[u8]>,
    created: Time,
    expires: Time,
    /// Atomic, so that it can be updated while a header borrows the text.
    accessed: AtomicI64,
    sequence_number: u64,
    // `MAX_PATH_BYTES` and `MAX_HOST_BYTES` keep these two within range.
    path_end: u16,
    partition_end: u16,
    /// `u16::MAX` stands for that or more.
    name_len: u16,
    name_tag: NameTag,
    flags: Flags,
}

impl PackedCookie {
    pub(crate) fn new(cookie: &NewCookie<'_>, created: Time, sequence_number: u64) -> PackedCookie {
        let equals: &[u8] = if cookie.name.is_empty() { b"" } else { b"=" };
        let (path, partition) = (cookie.path.as_bytes(), cookie.partition.as_bytes());
        let parts = [path, partition, cookie.name, equals, cookie.value];
        let mut text = Vec::with_capacity(parts.iter().map(|part| part.len()).sum());
        for part in parts {
            if !part.is_empty() {
                text.extend_from_slice(part);
            }
        }
        PackedCookie {
            text: text.into(),
            created,
            expires: cookie.expires,
            accessed: AtomicI64::new(cookie.accessed.0),
            sequence_number,
            path_end: path.len() as u16,
            partition_end: (path.len() + partition.len()) as u16,
            name_len: cookie.name.len().try_into().unwrap_or(u16::MAX),
            name_tag: NameTag::of(cookie.name),
            flags: cookie.flags,
        }
    }

    /// Overwrites this cookie with one that has the same name, domain, path and partition.
    #[inline]
    pub(crate) fn overwrite(&mut self, cookie: &NewCookie<'_>) {
        let created = cookie.created.unwrap_or(self.created);
        let start = self.value_start();
        if self.text.len() - start != cookie.value.len() {
            *self = PackedCookie::new(cookie, created, self.sequence_number);
            return;
        }
        self.text[start..].copy_from_slice(cookie.value);
        self.created = created;
        self.expires = cookie.expires;
        self.flags = cookie.flags;
        *self.accessed.get_mut() = cookie.accessed.0;
    }

    pub(crate) fn set_expires(&mut self, expires: Time) {
        self.expires = expires;
    }

    #[inline]
    pub(crate) fn may_be_named(&self, tag: NameTag) -> bool {
        self.name_tag == tag
    }

    /// Combines the first and last bytes of the text. Reading them loads it into the CPU's cache.
    #[inline]
    pub(crate) fn text_ends(&self) -> u8 {
        self.text.first().zip(self.text.last()).map_or(0, |(first, last)| first ^ last)
    }

    /// Roughly how many bytes of heap the cookie takes.
    pub(crate) fn heap_size(&self) -> usize {
        size_of::<PackedCookie>() + self.text.len()
    }

    #[inline]
    fn name_len(&self) -> usize {
        match self.name_len {
            u16::MAX => self.long_name_len(),
            len => len.into(),
        }
    }

    #[cold]
    fn long_name_len(&self) -> usize {
        self.text[self.partition_end.into()..].iter().take_while(|&&byte| byte != b'=').count()
    }

    #[inline]
    fn value_start(&self) -> usize {
        usize::from(self.partition_end) + self.name_len() + usize::from(self.name_len > 0)
    }
}

impl Clone for PackedCookie {
    fn clone(&self) -> PackedCookie {
        let accessed = self.accessed.load(Ordering::Relaxed).into();
        PackedCookie { text: self.text.clone(), accessed, ..*self }
    }
}

/// A one-byte hash of a name, which lets a search skip most cookies without reading their text. A
/// server can force collisions, but the per-host limit bounds the search either way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct NameTag(u8);

impl NameTag {
    #[inline]
    pub(crate) fn of(name: &[u8]) -> NameTag {
        // Similar names mostly differ at the start or the end.
        let ends = match (name.first_chunk(), name.last_chunk()) {
            (Some(&first), Some(&last)) => {
                u64::from(u32::from_le_bytes(first)) << 32 | u64::from(u32::from_le_bytes(last))
            }
            _ => name.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        let middle = name.get(name.len() / 2).map_or(0, |&byte| u64::from(byte) << 20);
        let mixed =
            (ends ^ middle).wrapping_add(name.len() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        NameTag((mixed >> 56) as u8)
    }
}

/// A set of names in 32 bits. Like a Bloom filter, it may seem to hold a name that it does not.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct NameFilter(u32);

impl NameFilter {
    pub(crate) const EMPTY: NameFilter = NameFilter(0);

    pub(crate) fn with(self, name: &[u8]) -> NameFilter {
        NameFilter(self.0 | 1 << (NameTag::of(name).0 % 32))
    }

    #[inline]
    pub(crate) fn may_contain(self, name: &[u8]) -> bool {
        self != NameFilter::EMPTY && self.with(name) == self
    }
}

/// A borrowed cookie in a jar, with its domain. This is what the rules read.
#[derive(Clone, Copy)]
pub(crate) struct CookieRef<'a> {
    pub(crate) domain: &'a str,
    pub(crate) packed: &'a PackedCookie,
}

impl<'a> CookieRef<'a> {
    #[inline]
    pub(crate) fn name(&self) -> &'a [u8] {
        &self.pair()[..self.packed.name_len()]
    }

    #[inline]
    pub(crate) fn value(&self) -> &'a [u8] {
        &self.packed.text[self.packed.value_start()..]
    }

    /// `name=value`, as it is sent.
    #[inline]
    pub(crate) fn pair(&self) -> &'a [u8] {
        &self.packed.text[self.packed.partition_end.into()..]
    }

    #[inline]
    pub(crate) fn domain(&self) -> &'a str {
        self.domain
    }

    #[inline]
    pub(crate) fn path(&self) -> &'a [u8] {
        &self.packed.text[..self.packed.path_end.into()]
    }

    /// The key of its partition, or empty if it has none.
    #[inline]
    pub(crate) fn partition(&self) -> &'a [u8] {
        &self.packed.text[self.packed.path_end.into()..self.packed.partition_end.into()]
    }

    #[inline]
    pub(crate) fn flags(&self) -> Flags {
        self.packed.flags
    }

    /// [`Time::NEVER`] for a session cookie.
    #[inline]
    pub(crate) fn expires(&self) -> Time {
        self.packed.expires
    }

    #[inline]
    pub(crate) fn created(&self) -> Time {
        self.packed.created
    }

    #[inline]
    pub(crate) fn last_accessed(&self) -> Time {
        Time(self.packed.accessed.load(Ordering::Relaxed))
    }

    /// Counts up through the jar, to order cookies whose times are equal.
    #[inline]
    pub(crate) fn sequence_number(&self) -> u64 {
        self.packed.sequence_number
    }

    #[inline]
    pub(crate) fn is_provisional(&self) -> bool {
        self.flags().contains(Flags::PROVISIONAL)
    }

    #[inline]
    pub(crate) fn mark_used(self, now: Time) {
        self.set_last_accessed(now.max(self.last_accessed()));
    }

    #[inline]
    pub(crate) fn set_last_accessed(self, time: Time) {
        self.packed.accessed.store(time.0, Ordering::Relaxed);
    }

    pub(crate) fn to_cookie(self) -> Cookie {
        copy(&self, &mut |text| text.into())
    }
}

/// Lets copies of cookies share their domains and paths, which can be far longer than the line
/// that set them.
#[derive(Default)]
pub(crate) struct StringInterner(HashSet<Arc<str>, KeyedBuildHasher>);

impl StringInterner {
    pub(crate) fn copy(&mut self, cookie: &CookieRef<'_>) -> Cookie {
        copy(cookie, &mut |text| {
            self.0.get(text).cloned().unwrap_or_else(|| {
                let text = Arc::<str>::from(text);
                self.0.insert(text.clone());
                text
            })
        })
    }
}

/// Makes an owned copy. `share` allocates its domain, its path and its partition.
fn copy(cookie: &CookieRef<'_>, share: &mut dyn FnMut(&str) -> Arc<str>) -> Cookie {
    let (top_level, cross_site_ancestor) = split_partition(cookie.partition());
    Cookie {
        name: cookie.name().to_vec(),
        value: cookie.value().to_vec(),
        domain: share(cookie.domain()),
        path: share(str::from_utf8(cookie.path()).unwrap_or_default()),
        partition: (!top_level.is_empty()).then(|| share(top_level)),
        cross_site_ancestor,
        flags: cookie.flags(),
        expires: (cookie.expires() != Time::NEVER).then(|| cookie.expires().into()),
        created: Some(cookie.created().into()),
        last_accessed: Some(cookie.last_accessed().into()),
    }
}
