//! How a jar differs from its file, in both directions. There is no I/O here.
//!
//! The file is never overwritten with the jar. A write applies the jar's unsaved changes to the
//! file's own rows, so a cookie that this process did not change stays as another process left it.

use std::mem;
use std::sync::Arc;
use std::time::SystemTime;

use indexmap::IndexMap;
use shortbread_core::bridge::files::{expired_provisional, now, public_suffixes};
use shortbread_core::bridge::persist::{self as bridge, Ticket};
use shortbread_core::bridge::stores::empty_replica;
use shortbread_core::{Cause, Change, Cookie, Jar};

use super::key::{Key, Rows, keyed};
use crate::files::error::{FileError, FileErrorKind};
use crate::files::format::Format;
use crate::files::read::{self, Contents};
use crate::files::report::Loss;
use crate::files::write;

pub(super) struct Ledger {
    /// An empty jar with the real one's clock and settings. A write needs those, and may be made
    /// while the real jar is dropped.
    settings: Jar,
    format: Format,
    session_cookies: bool,
    /// The file as it was last read or written, decrypted.
    text: Arc<Vec<u8>>,
    /// The cookies in `text`, including those that this jar's settings refuse.
    rows: Arc<Rows>,
    /// What the jar has done, and the file does not show yet.
    unsaved: IndexMap<Key, Unsaved>,
    /// What other processes have done, and the jar does not show yet. `None` is a removal.
    incoming: IndexMap<Key, Option<Cookie>>,
    latest: Ticket,
}

/// The last thing that happened to a cookie in the jar.
#[derive(Clone)]
struct Unsaved {
    /// `None` if it was removed.
    cookie: Option<Cookie>,
    ticket: Ticket,
    /// The latest unsaved change to this cookie that wins against another process's. With `None`,
    /// theirs wins.
    overriding: Option<Ticket>,
}

impl Ledger {
    pub(super) fn new(
        jar: &Jar,
        format: Format,
        text: Vec<u8>,
        contents: &Contents,
        session_cookies: bool,
    ) -> Ledger {
        Ledger {
            settings: empty_replica(jar),
            format,
            session_cookies,
            text: Arc::new(text),
            rows: Arc::new(keyed(contents.iter(), format, jar)),
            unsaved: IndexMap::new(),
            incoming: IndexMap::new(),
            latest: Ticket::default(),
        }
    }

    pub(super) fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty()
    }

    pub(super) fn next_ticket(&mut self) -> Ticket {
        self.latest.0 += 1;
        self.latest
    }

    /// Follows a change of the jar's public suffix list.
    pub(super) fn copy_settings(&mut self, jar: &Jar) {
        self.settings = empty_replica(jar);
    }

    /// Whether a cookie passes between the jar and the file.
    fn is_shared(&self, cookie: &Cookie, now: SystemTime) -> bool {
        cookie.expires().map_or(self.session_cookies, |expiry| now < expiry)
    }

    fn shared_row<'a>(&self, rows: &'a Rows, key: &Key, now: SystemTime) -> Option<&'a Cookie> {
        rows.get(key).filter(|row| self.is_shared(row, now))
    }

    /// What the file will hold under `key` after the next write.
    fn future_row(&self, key: &Key, now: SystemTime) -> Option<&Cookie> {
        match self.unsaved.get(key) {
            Some(unsaved) => unsaved.cookie.as_ref(),
            None => self.shared_row(&self.rows, key, now),
        }
    }
}

/// From the jar to the file.
impl Ledger {
    /// Notes one operation's changes. Returns `None` if they need no write.
    pub(super) fn record(&mut self, jar: &Jar, changes: &[Change]) -> Option<Ticket> {
        let (now, before) = (now(jar), self.latest);
        for change in changes {
            let Some(key) = Key::of(change.cookie(), self.format, jar) else { continue };
            let yields = bridge::yields_to_newer(change, now);
            if !bridge::is_removal(change) {
                self.record_cookie(jar, key, change.cookie().clone(), yields, now);
            } else if has_expired(change.cookie(), now) {
                // Its row has expired too, or is a newer cookie that must stay.
            } else if let Some(other) = key.cookies_in(jar, self.format).pop() {
                // Where two cookies share a key, removing one leaves the other in the file.
                self.record_cookie(jar, key, other, yields, now);
            } else {
                self.record_removal(key, yields, now);
            }
        }
        (self.latest > before).then_some(self.latest)
    }

    /// Notes the cookies that the jar had before it had a file, and the provisional rows that a real
    /// cookie replaced while they were loaded.
    pub(super) fn record_differences(&mut self, jar: &Jar) -> Option<Ticket> {
        let (now, before, rows) = (now(jar), self.latest, self.rows.clone());
        let cookies = keyed(&bridge::cookies(jar), self.format, jar);
        for (key, row) in rows.iter() {
            if row.provisional() && !cookies.contains_key(key) {
                self.record_removal(key.clone(), true, now);
            }
        }
        for (key, cookie) in cookies {
            if self.shared_row(&rows, &key, now).is_none_or(|row| row.value() != cookie.value()) {
                self.record_cookie(jar, key, cookie, false, now);
            }
        }
        (self.latest > before).then_some(self.latest)
    }

    fn record_cookie(
        &mut self,
        jar: &Jar,
        key: Key,
        cookie: Cookie,
        yields: bool,
        now: SystemTime,
    ) {
        if bridge::is_session_only(jar) {
            // It has lost its expiry, and in the file it would last for ever.
        } else if self.is_shared(&cookie, now) {
            self.add_unsaved(key, Some(cookie), yields);
        } else {
            self.record_removal(key, yields, now);
        }
    }

    fn record_removal(&mut self, key: Key, yields: bool, now: SystemTime) {
        if self.future_row(&key, now).is_some() {
            self.add_unsaved(key, None, yields);
        }
    }

    fn add_unsaved(&mut self, key: Key, cookie: Option<Cookie>, yields: bool) {
        let ticket = self.next_ticket();
        let earlier = self.unsaved.get(&key).and_then(|unsaved| unsaved.overriding);
        let overriding = if yields { earlier } else { Some(ticket) };
        self.unsaved.insert(key, Unsaved { cookie, ticket, overriding });
    }

    /// What the next write needs, so that it can be made without the ledger.
    pub(super) fn batch(&self) -> Batch {
        Batch {
            settings: self.settings.clone(),
            format: self.format,
            old_text: self.text.clone(),
            rows: self.rows.clone(),
            changes: self.unsaved.clone(),
            ticket: self.latest,
        }
    }

    /// Notes that a batch is in the file. Nothing may have been read since the batch was made.
    pub(super) fn mark_written(&mut self, batch: Batch, NewFile { text, kept_rows }: NewFile) {
        let Batch { rows, changes, ticket, .. } = batch;
        // With one owner, the rows need not be copied.
        drop(rows);
        let (rows, mut kept_rows) = (Arc::make_mut(&mut self.rows), kept_rows.into_iter());
        rows.retain(|_, _| kept_rows.next() == Some(true));
        rows.extend(changes.into_iter().filter_map(|(key, change)| Some((key, change.cookie?))));
        self.text = Arc::new(text);
        self.unsaved.retain(|_, unsaved| unsaved.ticket > ticket);
        for unsaved in self.unsaved.values_mut() {
            unsaved.overriding.take_if(|overriding| *overriding <= ticket);
        }
    }

    /// While writes keep failing, cookies that come and go must not pile up.
    pub(super) fn forget_needless_changes(&mut self) {
        let now = now(&self.settings);
        self.unsaved.retain(|key, unsaved| {
            self.rows.contains_key(key)
                || unsaved.cookie.as_ref().is_some_and(|cookie| !has_expired(cookie, now))
        });
    }
}

/// From the file to the jar.
impl Ledger {
    /// Notes how `text` differs from the file as it was. A file that was deleted or emptied says
    /// nothing about its cookies.
    pub(super) fn read(&mut self, text: Vec<u8>) -> Result<(), FileError> {
        if text.is_empty() || text == *self.text {
            return Ok(());
        }
        let (format, contents) = parse(&text, self.format, &self.settings)?;
        let new = keyed(contents.iter(), format, &self.settings);
        let old = if (self.format, format) == (Format::Json, Format::Json) {
            self.rows.clone()
        } else {
            // `self.rows` would differ from `new` by whatever the format cannot hold.
            let (_, old) = parse(&self.text, format, &self.settings)?;
            Arc::new(keyed(old.iter(), format, &self.settings))
        };
        if format != self.format {
            self.change_format(format);
        }
        let now = now(&self.settings);
        for key in new.keys().chain(old.keys().filter(|&key| !new.contains_key(key))) {
            let row = self.shared_row(&new, key, now);
            if row != self.shared_row(&old, key, now) && !self.has_overriding_change(key) {
                self.incoming.insert(key.clone(), row.cloned());
            }
        }
        self.unsaved.retain(|key, _| !self.incoming.contains_key(key));
        (self.text, self.rows) = (Arc::new(text), Arc::new(new));
        Ok(())
    }

    fn has_overriding_change(&self, key: &Key) -> bool {
        self.unsaved.get(key).is_some_and(|unsaved| unsaved.overriding.is_some())
    }

    fn change_format(&mut self, format: Format) {
        self.format = format;
        for (key, unsaved) in mem::take(&mut self.unsaved) {
            if let Some(key) = key.converted(unsaved.cookie.as_ref(), format, &self.settings) {
                self.unsaved.insert(key, unsaved);
            }
        }
        for (key, row) in mem::take(&mut self.incoming) {
            if let Some(key) = key.converted(row.as_ref(), format, &self.settings) {
                self.incoming.insert(key, row);
            }
        }
    }

    /// Applies the other processes' changes to the jar, and returns what that did.
    pub(super) fn merge(&mut self, jar: &Jar) -> Vec<Change> {
        if self.incoming.is_empty() {
            return Vec::new();
        }
        let (mut removed, mut inserted) = (Vec::new(), Vec::new());
        for (key, row) in mem::take(&mut self.incoming) {
            // Inserting the row replaces only the cookie with the same identity.
            let replaced = row.as_ref().and_then(|row| bridge::identity(jar, row));
            let held = key.cookies_in(jar, self.format).into_iter();
            removed.extend(held.filter(|cookie| bridge::identity(jar, cookie) != replaced));
            inserted.extend(row);
        }
        let merged = bridge::merge(jar, &removed, &inserted);
        for change in &merged {
            if matches!(change.cause(), Cause::Evicted | Cause::Superseded) {
                self.record_displaced(jar, change.cookie());
            }
        }
        merged
    }

    /// A cookie that a merge pushed out of the jar leaves the file with the next write, unless its
    /// row is another cookie's by now.
    fn record_displaced(&mut self, jar: &Jar, cookie: &Cookie) {
        let Some(key) = Key::of(cookie, self.format, jar) else { return };
        let row = self.future_row(&key, now(jar));
        if row.is_some_and(|row| row.value() == cookie.value())
            && key.cookies_in(jar, self.format).is_empty()
        {
            self.add_unsaved(key, None, true);
        }
    }
}

/// The changes that one write saves, and the file that they apply to.
pub(super) struct Batch {
    settings: Jar,
    format: Format,
    old_text: Arc<Vec<u8>>,
    rows: Arc<Rows>,
    changes: IndexMap<Key, Unsaved>,
    /// It has every change up to this one.
    pub(super) ticket: Ticket,
}

/// The file that a [`Batch`] makes.
pub(super) struct NewFile {
    pub(super) text: Vec<u8>,
    /// For each old row, whether it is still there, changed or not.
    kept_rows: Vec<bool>,
}

impl Batch {
    pub(super) fn render(&self) -> Result<NewFile, FileError> {
        let (old, now) = (Vec::from_iter(self.rows.values()), now(&self.settings));
        let mut rows = Vec::with_capacity(old.len());
        for (row, is_hidden) in old.iter().zip(expired_provisional(&self.settings, &old)) {
            rows.push((!is_hidden && !has_expired(row, now)).then_some(*row));
        }
        let mut added = Vec::new();
        for (key, change) in &self.changes {
            match self.rows.get_index_of(key) {
                Some(index) => rows[index] = change.cookie.as_ref(),
                None => added.extend(&change.cookie),
            }
        }
        let kept_rows = rows.iter().map(Option::is_some).collect();
        let (cookies, suffixes) = (rows.into_iter().flatten(), public_suffixes(&self.settings));
        let (text, _) =
            write::render(cookies.chain(added), &suffixes, self.format.into(), &self.old_text)?;
        Ok(NewFile { text, kept_rows })
    }

    /// What the format cannot hold of the changed cookies. Most cookies lose `SameSite` in some
    /// formats, so that is left to the manual.
    pub(super) fn losses(&self) -> Vec<String> {
        let (mut losses, suffixes) = (Vec::new(), public_suffixes(&self.settings));
        for cookie in self.changes.values().filter_map(|change| change.cookie.as_ref()) {
            let mut alterations = self.format.alterations(cookie);
            if let Some(why) = self.format.reason_to_omit(cookie, &suffixes) {
                losses.push(format!("the cookie {cookie} was left out of the file: {why}"));
            } else if let Some(why) =
                alterations.find(|loss| !matches!(loss, Loss::SameSite | Loss::UnsetSameSite))
            {
                losses.push(format!("the cookie {cookie} was altered in the file: {why}"));
            }
        }
        losses
    }
}

/// Reads a file that has to be written again. If it is too empty to tell, its format is `expected`.
pub(super) fn parse(
    text: &[u8],
    expected: Format,
    jar: &Jar,
) -> Result<(Format, Contents), FileError> {
    let contents = match read::parse(text.to_vec(), None, jar, None) {
        // Giving a URL would not help here, so the format's error says more.
        Err(error) if error.kind() == FileErrorKind::NoHost => {
            return Format::of_content(text).and(Err(error));
        }
        result => result.map_err(FileError::in_our_own_file)?,
    };
    let is_empty_list = text.iter().filter(|byte| !byte.is_ascii_whitespace()).eq(b"[]");
    if is_empty_list && matches!(expected, Format::DevTools | Format::WebDriver) {
        return Ok((expected, contents));
    }
    Ok((Format::of_content(text)?.unwrap_or(expected), contents))
}

fn has_expired(cookie: &Cookie, now: SystemTime) -> bool {
    cookie.expires().is_some_and(|expiry| expiry <= now)
}
