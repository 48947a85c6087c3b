//! What a load or a save did. Nothing here shows a value.

use std::fmt;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use shortbread_core::bridge::files::Assumption;
use shortbread_core::{Cookie, Refusal};

use super::atomic::Durability;
use super::format::Format;

/// A file of nothing but bad rows must not cost many times its size.
const MAX_LISTED: usize = 100_000;
/// How many rows or cookies one line of a report names.
const MAX_NAMED: usize = 5;

/// What loading a file did. `Display` gives a line for each thing worth knowing, and is empty when
/// every row of a file loaded unchanged.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LoadReport {
    loaded: usize,
    skipped: Vec<(Position, Skip)>,
    skipped_count: usize,
    flag_conflicts: Vec<Position>,
    notes: Vec<(Option<Position>, Note)>,
    unlisted_notes: usize,
    evicted: Vec<Cookie>,
    evicted_count: usize,
    pub(super) profile: Option<PathBuf>,
    /// How many cookies were left out because their sites were not asked for.
    pub(super) of_other_sites: usize,
    pub(super) sites_without_cookies: Vec<String>,
}

impl LoadReport {
    /// How many rows were added to the jar.
    pub fn loaded(&self) -> usize {
        self.loaded
    }

    /// The rows that were skipped, with the reason. At most 100,000 are listed.
    pub fn skipped(&self) -> &[(Position, Skip)] {
        &self.skipped
    }

    /// How many rows were skipped, listed or not.
    pub fn skipped_count(&self) -> usize {
        self.skipped_count
    }

    /// The rows whose leading dot and subdomain flag disagree. In a `cookies.txt` either one
    /// includes the subdomains. In JSON the flag takes precedence.
    pub fn flag_conflicts(&self) -> &[Position] {
        &self.flag_conflicts
    }

    /// The cookies, old or just loaded, that were evicted by the jar's limits. At most 100,000 are
    /// listed.
    pub fn evicted(&self) -> &[Cookie] {
        &self.evicted
    }

    /// How many cookies were evicted, listed or not.
    pub fn evicted_count(&self) -> usize {
        self.evicted_count
    }

    /// The folder of the browser profile that was read. It is `None` for a file.
    pub fn profile(&self) -> Option<&Path> {
        self.profile.as_deref()
    }

    pub(super) fn evict(&mut self, cookie: Cookie) {
        self.evicted_count += 1;
        if self.evicted.len() < MAX_LISTED {
            self.evicted.push(cookie);
        }
    }

    /// Notes an assumption about copied text, once for each position.
    pub(super) fn note_assumption(&mut self, position: Position, assumption: Option<Assumption>) {
        let Some(note) = assumption.map(Note::Copied) else { return };
        if self.notes.last() != Some(&(Some(position), note)) {
            self.note(Some(position), note);
        }
    }

    pub(super) fn skip(&mut self, position: Position, why: Skip) {
        self.skipped_count += 1;
        if self.skipped.len() < MAX_LISTED {
            self.skipped.push((position, why));
        }
    }

    pub(super) fn conflict(&mut self, position: Position, outcome: Note) {
        self.flag_conflicts.push(position);
        self.note(Some(position), outcome);
    }

    /// With no position, the note is on the whole file.
    pub(super) fn note(&mut self, position: Option<Position>, note: Note) {
        if self.notes.len() < MAX_LISTED {
            self.notes.push((position, note));
        } else {
            self.unlisted_notes += 1;
        }
    }

    pub(super) fn note_durability(&mut self, durability: Durability) {
        Note::all_about(durability).for_each(|note| self.note(None, note));
    }

    pub(crate) fn inserted(&mut self, position: Position, evicted: Result<Vec<Cookie>, Refusal>) {
        match evicted {
            Ok(evicted) => {
                self.loaded += 1;
                evicted.into_iter().for_each(|cookie| self.evict(cookie));
            }
            Err(refusal) => self.skip(position, Skip::Refused(refusal)),
        }
    }

    pub(crate) fn sorted(mut self) -> LoadReport {
        self.skipped.sort_by_key(|&(position, _)| position);
        self
    }
}

impl fmt::Display for LoadReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(profile) = &self.profile {
            writeln!(f, "read the Firefox profile {profile:?}")?;
        }
        for site in &self.sites_without_cookies {
            writeln!(f, "found no cookie for {site}")?;
        }
        match self.of_other_sites {
            0 => {}
            1 => writeln!(f, "left out 1 cookie of another site")?,
            count => writeln!(f, "left out {count} cookies of other sites")?,
        }
        for (why, positions) in grouped(self.skipped.iter().map(|(at, why)| (at, why))) {
            writeln!(f, "{positions}: skipped: {why}")?;
        }
        if self.skipped_count > self.skipped.len() {
            writeln!(f, "{} more rows were skipped", self.skipped_count - self.skipped.len())?;
        }
        for (_, note) in self.notes.iter().filter(|(at, _)| at.is_none()) {
            writeln!(f, "{note}")?;
        }
        let on_rows = self.notes.iter().filter_map(|(at, note)| Some(((*at)?, note)));
        for (note, positions) in grouped(on_rows) {
            writeln!(f, "{positions}: {note}")?;
        }
        if self.unlisted_notes > 0 {
            writeln!(f, "{} more notes are not listed", self.unlisted_notes)?;
        }
        if self.evicted_count > 0 {
            let first = self.evicted.iter().take(MAX_NAMED).map(Cookie::to_string).collect();
            writeln!(f, "the jar's limits evicted {}", Names { first, count: self.evicted_count })?;
        }
        Ok(())
    }
}

/// Some rows or cookies, as in `line 2, line 3 and 40 more`.
#[derive(Default)]
struct Names {
    first: Vec<String>,
    count: usize,
}

impl fmt::Display for Names {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.first.join(", "))?;
        match self.count - self.first.len() {
            0 => Ok(()),
            more => write!(f, " and {more} more"),
        }
    }
}

/// Each distinct message, with the rows or cookies that it is about.
fn grouped(
    lines: impl Iterator<Item = (impl fmt::Display, impl fmt::Display)>,
) -> IndexMap<String, Names> {
    let mut groups = IndexMap::<_, Names>::new();
    for (subject, message) in lines {
        let names = groups.entry(message.to_string()).or_default();
        names.count += 1;
        if names.first.len() < MAX_NAMED {
            names.first.push(subject.to_string());
        }
    }
    groups
}

/// Something worth reporting about a row that was not skipped, or about the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Note {
    #[error(transparent)]
    Copied(Assumption),
    #[error("the JSON has one top-level key, whose entries are read as cookie names and values")]
    UnderTitle,
    #[error("the command has typographic quotes, which are read as ASCII quotes")]
    TypographicQuotes,
    #[error(
        "this version of Firefox adds a ^ before each & and | by mistake, so those carets are removed"
    )]
    CaretsRemoved,
    #[error("a ^ before each & and | is kept, though some versions of Firefox add it by mistake")]
    CaretsKept,
    #[error(
        "a cookie has different values in different requests; this request's value is loaded, \
         as the newest according to the requests' order and Referer headers"
    )]
    NewestValue,
    #[error(
        "a cookie is not ASCII, and the file does not say if it is UTF-8 or Latin-1; UTF-8 is used"
    )]
    Encoding,
    #[error("the leading dot and the subdomain flag disagree; the flag is used")]
    FlagTakesPrecedence,
    #[error(
        "the leading dot and the subdomain flag disagree; the cookie is also sent to subdomains"
    )]
    EitherMeansSubdomains,
    #[error("its name starts with __Host-, so it is loaded as a host-only cookie")]
    PrefixIsHostOnly,
    #[error("its host is a public suffix, so it is loaded as a host-only cookie")]
    SuffixIsHostOnly,
    #[error("it is read as several Set-Cookie lines that were joined with commas")]
    SplitAtCommas,
    #[error(
        "a cookie was sent to two paths with different values; only the later value is \
         loaded, though they may be two cookies"
    )]
    MayBeTwoCookies,
    #[error(
        "its eighth column is ignored; if that column was part of the value, the value is truncated"
    )]
    EighthColumn,
    #[error(
        "its expiry is ambiguous, as the day or the month may come first; the next future date is used"
    )]
    DayOrMonth,
    #[error("the table's dates have no time zone, so they are read as UTC")]
    NoTimeZone,
    #[error(
        "the file cannot be replaced by a rename, so it is written in place, which is not atomic"
    )]
    InPlace,
    #[error("the file system has no locks, so processes that write concurrently may lose a change")]
    NotLocked,
    #[error("the file system cannot sync, so a power cut may damage the file")]
    NotSynced,
    #[error("the folder cannot be synced, so a power cut may bring back the old file")]
    FolderNotSynced,
    #[error("the file system cannot set permissions, so the file's permissions are not preserved")]
    ModeNotKept,
    #[error("the file keeps its existing {0} format")]
    KeepsFormat(Format),
    #[error("the jar is `session_only`, so the cookies that it receives are not saved")]
    SessionOnly,
    #[error("it is a session cookie, and is not loaded because of `session_cookies(false)`")]
    SessionCookie,
    #[error(
        "the database was read without a -wal file, where a running Firefox keeps its newest \
         cookies; load it by its path in the profile"
    )]
    NoWal,
    #[cfg(feature = "firefox")]
    #[error(
        "the profile has no session file, so its session cookies are missing; a running Firefox \
         writes one within about 15 seconds, unless it is set to keep no history"
    )]
    NoSessionFile,
    #[cfg(feature = "firefox")]
    #[error(
        "the profile's session file is damaged or too large, so its session cookies are missing"
    )]
    DamagedSessionFile,
    #[cfg(feature = "firefox")]
    #[error("the profile's session file cannot be read ({0}), so its session cookies are missing")]
    UnreadableSessionFile(std::io::ErrorKind),
}

impl Note {
    pub(super) fn all_about(durability: Durability) -> impl Iterator<Item = Note> {
        let notes = [
            (durability.in_place, Note::InPlace),
            (durability.not_locked, Note::NotLocked),
            (durability.not_synced, Note::NotSynced),
            (durability.folder_not_synced, Note::FolderNotSynced),
            (durability.mode_not_kept, Note::ModeNotKept),
        ];
        notes.into_iter().filter_map(|(applies, note)| applies.then_some(note))
    }
}

/// Where a row is in its file, counting from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Position {
    /// A line of text.
    Line(usize),
    /// An entry of a JSON list or map, a request in a HAR, or a row of a database.
    Entry(usize),
    /// A cookie in a Firefox profile's session file.
    SessionCookie(usize),
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Position::Line(number) => write!(f, "line {number}"),
            Position::Entry(number) => write!(f, "entry {number}"),
            Position::SessionCookie(number) => write!(f, "session cookie {number}"),
        }
    }
}

/// Why a row was skipped.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Skip {
    /// The line has fewer than six columns.
    #[error(
        "it has too few columns; a row has domain, subdomains, path, secure, expiry, name and value"
    )]
    TooFewColumns,
    /// The line has more than eight columns.
    #[error("it has too many columns; put each cookie on a line of its own")]
    TooManyColumns,
    /// The line or entry does not have the shape of a cookie.
    #[error("it does not have the shape of a cookie")]
    NotACookie,
    /// The entry is over 256 KiB.
    #[error("it is far too large to be a cookie")]
    TooLong,
    /// The row has no domain.
    #[error("it names no host; give it a domain, or load the file for a URL")]
    NoHost,
    /// The named field cannot be read.
    #[error("its {0} cannot be read")]
    Unreadable(&'static str),
    /// The cookie breaks one of the jar's rules, or has expired.
    #[error(transparent)]
    Refused(Refusal),
    /// The cookie is from another of the browser's containers, and so of another account.
    #[error(
        "it is from another browser container, which is a separate account; load that container by itself"
    )]
    Container,
}

/// What saving a file did. `Display` gives a line for each kind of loss, and is empty if there was none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SaveReport {
    pub(super) saved: usize,
    pub(super) left_out: Vec<(Cookie, Loss)>,
    pub(super) altered: Vec<(Cookie, Loss)>,
    pub(super) session_cookies_left_out: usize,
    pub(super) durability: Durability,
    pub(crate) unreadable_sites: Vec<String>,
}

impl SaveReport {
    /// How many cookies were written.
    pub fn saved(&self) -> usize {
        self.saved
    }

    /// The cookies that the format cannot hold, which were not written.
    pub fn left_out(&self) -> &[(Cookie, Loss)] {
        &self.left_out
    }

    /// The cookies that were written without their partition, without their provisional flag, or
    /// with another `SameSite` than they have. One is listed once for each loss.
    pub fn altered(&self) -> &[(Cookie, Loss)] {
        &self.altered
    }

    /// How many cookies were not written because of
    /// [`session_cookies(false)`](crate::SaveOptions::session_cookies).
    pub fn session_cookies_left_out(&self) -> usize {
        self.session_cookies_left_out
    }

    /// Whether the file could not be replaced by a rename, and was overwritten. That is not atomic:
    /// a crash in the middle would have damaged it.
    pub fn written_in_place(&self) -> bool {
        self.durability.in_place
    }

    /// The sites of a stored jar whose records cannot be read. Their cookies are not in the file.
    pub fn unreadable_sites(&self) -> &[String] {
        &self.unreadable_sites
    }
}

impl fmt::Display for SaveReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for site in &self.unreadable_sites {
            writeln!(f, "left out the site {site:?}: its record in the store cannot be read")?;
        }
        for (verb, losses) in [("left out", &self.left_out), ("altered", &self.altered)] {
            for (why, cookies) in grouped(losses.iter().map(|(cookie, why)| (cookie, why))) {
                writeln!(f, "{verb} {cookies}: {why}")?;
            }
        }
        match self.session_cookies_left_out {
            0 => {}
            1 => writeln!(f, "left out 1 session cookie, as asked")?,
            count => writeln!(f, "left out {count} session cookies, as asked")?,
        }
        Note::all_about(self.durability).try_for_each(|note| writeln!(f, "{note}"))
    }
}

/// What a format cannot hold. [`Format::Json`](crate::Format::Json) holds it all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Loss {
    /// The `NonHttp` attribute.
    NonHttp,
    /// A partition.
    Partition,
    /// A name or value that is not UTF-8.
    NotUtf8,
    /// A tab, or white space at an end of the name, the value or the path.
    WhiteSpace,
    /// The `SameSite` attribute, which `cookies.txt` has no column for.
    SameSite,
    /// An unset `SameSite`, which Playwright has no value for. It is written as `Lax`.
    UnsetSameSite,
    /// An empty name, or a path that a `Set-Cookie` line cannot hold.
    NameOrPath,
    /// A second cookie with the same name, domain and path.
    Duplicate,
    /// The flag of a [provisional](Cookie::provisional) cookie. Without it, the server's own cookie
    /// may be sent beside this one.
    Provisional,
    /// A name and a value of over 4,096 bytes together.
    TooLarge,
    /// `SameSite=None` without `Secure`, which a browser refuses. It is written as unset.
    InsecureSameSiteNone,
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Loss::NonHttp => "the format cannot hold NonHttp",
            Loss::Partition => "the format cannot hold a partition",
            Loss::NotUtf8 => "the format cannot hold text that is not UTF-8",
            Loss::WhiteSpace => "the format cannot hold its white space",
            Loss::SameSite => "the format has no SameSite",
            Loss::UnsetSameSite => {
                "the format requires a SameSite value, so an unset one is written as Lax"
            }
            Loss::NameOrPath => "the format cannot hold its name or its path",
            Loss::Duplicate => "the format holds one cookie for each name, domain and path",
            Loss::TooLarge => "a browser refuses a cookie of over 4,096 bytes",
            Loss::InsecureSameSiteNone => {
                "a browser refuses SameSite=None without Secure, so it is unset"
            }
            Loss::Provisional => {
                "the format has no provisional flag, so once loaded it may be sent beside the \
                 server's own cookie"
            }
        })
    }
}
