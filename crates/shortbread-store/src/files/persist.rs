//! Keeps a jar in a file that other processes may be writing too.
//!
//! The file is never overwritten with the jar. A write applies the jar's unsaved changes to the
//! file's own rows, so a cookie that this process did not change stays as another process left it.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;
use std::{fmt, fs, mem};

use indexmap::IndexMap;
use parking_lot::Mutex;
use shortbread_core::bridge::files::{expired_provisional, in_own_partition, now, public_suffixes};
use shortbread_core::bridge::persist::{self as bridge, Persister};
use shortbread_core::{Cause, Change, Cookie, Jar, PublicSuffixes};

use super::atomic::{self, Destination, Durability, TempName};
use super::error::{FileError, FileErrorKind};
use super::format::Format;
use super::lock::{self, FileLock};
use super::read::{self, Contents};
use super::report::{LoadReport, Loss, Note};
use super::write;

/// The result of [`persist`](crate::CookieFiles::persist). The jar is saved whether or not you keep it.
///
/// # Examples
///
/// ```no_run
/// # use shortbread_core::Jar;
/// # use shortbread_store::CookieFiles;
/// let jar = Jar::new();
/// let file = jar.persist("cookies.txt")?;
/// eprint!("{}", file.load_report());
/// // Use the jar, and then make sure that no write has failed.
/// file.sync()?;
/// # Ok::<(), shortbread_store::FileError>(())
/// ```
#[derive(Clone)]
pub struct PersistHandle {
    jar: Jar,
    file: Arc<Mutex<SharedFile>>,
    report: LoadReport,
}

impl PersistHandle {
    /// What was loaded from the file at the start.
    pub fn load_report(&self) -> &LoadReport {
        &self.report
    }

    /// Brings other processes' changes into the jar, and writes any change that an earlier write
    /// failed to save. The file is not written if there is none.
    ///
    /// # Errors
    /// If the file cannot be locked, read or written. The jar keeps its changes for the next try.
    pub fn sync(&self) -> Result<(), FileError> {
        let (merged, result) = self.file.lock().sync(&self.jar);
        bridge::notify(&self.jar, &merged);
        result
    }
}

impl fmt::Debug for PersistHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PersistHandle").field("report", &self.report).finish_non_exhaustive()
    }
}

pub(super) fn start(jar: &Jar, path: &Path) -> Result<PersistHandle, FileError> {
    let has_a_file = || {
        let why = "cannot be added, because the jar already has a file; call `persist` once";
        FileError::with_message(FileErrorKind::Io(ErrorKind::AlreadyExists), why)
    };
    if bridge::is_attached(jar) {
        return Err(has_a_file());
    }
    let path = std::path::absolute(path)?;
    path.parent().map_or(Ok(()), fs::create_dir_all).map_err(|error| match error.kind() {
        // A file has the folder's name.
        ErrorKind::AlreadyExists => ErrorKind::NotADirectory.into(),
        _ => error,
    })?;
    let (content, durability) = {
        let (file, _lock) = lock_file(&path)?;
        (read::bytes_if_present(&file)?, atomic::dry_run(&file, TempName::Fixed)?)
    };
    let (format, contents) = parse(&content, jar)?;
    let format = format.unwrap_or(Format::for_new_file(&path));
    let rows = keyed(contents.iter(), format, jar);
    let mut report = contents.load_into(jar);
    if durability == Durability::InPlace {
        report.note(None, Note::InPlace);
    }

    let unsaved = IndexMap::new();
    let file = SharedFile { path, format, content, rows, unsaved, changed: false, durability };
    let handle = PersistHandle { jar: jar.clone(), file: Arc::new(Mutex::new(file)), report };
    handle.sync()?;
    if !bridge::attach(jar, handle.file.clone()) {
        return Err(has_a_file());
    }
    handle.file.lock().record_differences(jar);
    bridge::flush(jar);
    Ok(handle)
}

/// What tells a cookie from every other in the file. A format may tell fewer apart than a jar does.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Key(Cookie);

impl Key {
    fn of(cookie: &Cookie, format: Format, jar: &Jar) -> Option<Key> {
        let mut key = bridge::identity(jar, cookie)?;
        if format.drops_partition(&key) && in_own_partition(&key, &public_suffixes(jar)) {
            let unpartitioned = Cookie::new(key.domain(), key.name(), "").with_path(key.path());
            key = unpartitioned.with_host_only(key.host_only());
        }
        Some(Key(if format == Format::CookieStore { key.with_host_only(false) } else { key }))
    }
}

/// The last thing that happened to a cookie in the jar, which the file does not show yet.
enum Unsaved {
    Set(Cookie),
    Removed,
    /// It is removed from the file too, unless another process has set it since.
    Evicted,
}

struct SharedFile {
    path: PathBuf,
    format: Format,
    /// The file as it was last read or written, to see whether another process has changed it.
    content: Vec<u8>,
    /// The cookies in `content`, including those that this jar's settings refuse.
    rows: IndexMap<Key, Cookie>,
    unsaved: IndexMap<Key, Unsaved>,
    /// Whether the jar has changed since the last attempt to write.
    changed: bool,
    durability: Durability,
}

impl Persister<Jar> for SharedFile {
    fn record(&mut self, jar: &Jar, changes: &[Change], now: SystemTime) {
        for change in changes {
            let cookie = change.cookie();
            let unsaved = match change.cause() {
                Cause::Set | Cause::Replaced => Unsaved::Set(cookie.clone()),
                // Its row has expired too, or is a newer cookie that must stay.
                Cause::Expired if has_expired(cookie, now) => continue,
                Cause::Evicted => Unsaved::Evicted,
                _ => Unsaved::Removed,
            };
            self.unsaved.extend(Key::of(cookie, self.format, jar).map(|key| (key, unsaved)));
            self.changed = true;
        }
    }

    fn flush(&mut self, jar: &Jar) -> Vec<Change> {
        if self.changed { self.refresh(jar) } else { Vec::new() }
    }

    fn refresh(&mut self, jar: &Jar) -> Vec<Change> {
        let (merged, result) = self.sync(jar);
        if let Err(error) = result {
            tracing::warn!(%error, "cookies were not saved; the next change will try again");
        }
        merged
    }
}

impl SharedFile {
    /// Records the cookies that the jar had before it had a file, and the provisional rows that a
    /// real cookie replaced while they were loaded.
    fn record_differences(&mut self, jar: &Jar) {
        let (mut cookies, now) = (keyed(&jar.cookies(), self.format, jar), now(jar));
        for (key, row) in &self.rows {
            if row.provisional() && !cookies.contains_key(key) {
                self.unsaved.insert(key.clone(), Unsaved::Removed);
            }
        }
        cookies.retain(|key, cookie| {
            let row = self.rows.get(key);
            row.is_none_or(|row| row.value() != cookie.value() || has_expired(row, now))
        });
        self.unsaved.extend(cookies.into_iter().map(|(key, cookie)| (key, Unsaved::Set(cookie))));
        self.changed |= !self.unsaved.is_empty();
    }

    /// Where two cookies share a key, removing one must leave the other in the file.
    fn keep_shared_keys(&mut self, jar: &Jar) {
        let is_removal = |unsaved: &Unsaved| !matches!(unsaved, Unsaved::Set(_));
        let shares_keys = !self.format.has_partitions();
        if shares_keys && self.unsaved.values().any(is_removal) {
            for (key, cookie) in keyed(&jar.cookies(), self.format, jar) {
                if let Some(unsaved) = self.unsaved.get_mut(&key).filter(|it| is_removal(it)) {
                    *unsaved = Unsaved::Set(cookie);
                }
            }
        }
    }

    /// Returns the changes that other processes' writes made to the jar, even if this write fails.
    fn sync(&mut self, jar: &Jar) -> (Vec<Change>, Result<(), FileError>) {
        let mut merged = Vec::new();
        let result =
            self.read_and_write(jar, &mut merged).map_err(|error| error.with_path(&self.path));
        // While writes keep failing, cookies that come and go must not pile up here.
        let now = now(jar);
        self.unsaved.retain(|key, unsaved| {
            matches!(unsaved, Unsaved::Set(cookie) if !has_expired(cookie, now))
                || self.rows.contains_key(key)
        });
        self.changed = false;
        (merged, result)
    }

    fn read_and_write(&mut self, jar: &Jar, merged: &mut Vec<Change>) -> Result<(), FileError> {
        self.keep_shared_keys(jar);
        let (file, _lock) = lock_file(&self.path)?;
        let content = read::bytes_if_present(&file)?;
        // A file that was deleted or emptied says nothing about its cookies, and is written again.
        let is_empty = content.is_empty();
        if !is_empty && content != self.content {
            *merged = self.merge(content, jar)?;
        }
        if is_empty || !self.unsaved.is_empty() {
            self.write(&file, jar)?;
        }
        Ok(())
    }

    /// Applies to the jar what other processes changed, except where the jar has a change of its own.
    fn merge(&mut self, content: Vec<u8>, jar: &Jar) -> Result<Vec<Change>, FileError> {
        let (format, contents) = parse(&content, jar)?;
        if let Some(format) = format.filter(|&format| format != self.format) {
            self.change_format(format, jar);
        }
        let new = keyed(contents.iter(), self.format, jar);
        // `self.rows` would differ from `new` by whatever the format cannot hold.
        let old = keyed(parse(&self.content, jar)?.1.iter(), self.format, jar);
        let differs = |key: &Key| old.get(key) != new.get(key);
        self.unsaved.retain(|key, unsaved| !(matches!(unsaved, Unsaved::Evicted) && differs(key)));
        let is_theirs = |key: &Key| differs(key) && !self.unsaved.contains_key(key);

        let mut removed = jar.cookies();
        removed.retain(|cookie| {
            let identity = |cookie| bridge::identity(jar, cookie);
            Key::of(cookie, self.format, jar).is_some_and(|key| {
                is_theirs(&key) && new.get(&key).and_then(identity) != identity(cookie)
            })
        });
        let inserted = new.iter().filter(|(key, _)| is_theirs(key)).map(|(_, cookie)| cookie);
        let merged = bridge::merge(jar, &removed, &inserted.collect::<Vec<_>>());

        let mut displaced = merged.clone();
        displaced.retain(|change| matches!(change.cause(), Cause::Evicted | Cause::Superseded));
        self.record(jar, &displaced, now(jar));
        (self.content, self.rows) = (content, new);
        Ok(merged)
    }

    fn change_format(&mut self, format: Format, jar: &Jar) {
        let rekeyed = |(Key(old), unsaved)| {
            let cookie = if let Unsaved::Set(cookie) = &unsaved { cookie } else { &old };
            Some((Key::of(cookie, format, jar)?, unsaved))
        };
        self.unsaved = mem::take(&mut self.unsaved).into_iter().filter_map(rekeyed).collect();
        self.format = format;
    }

    fn write(&mut self, file: &Path, jar: &Jar) -> Result<(), FileError> {
        let (mut rows, now, suffixes) = (self.rows.clone(), now(jar), public_suffixes(jar));
        let mut expired_provisional =
            expired_provisional(jar, &Vec::from_iter(self.rows.values())).into_iter();
        rows.retain(|key, cookie| {
            let expired = expired_provisional.next() == Some(true) || has_expired(cookie, now);
            !expired && !matches!(self.unsaved.get(key), Some(Unsaved::Removed | Unsaved::Evicted))
        });
        for (key, unsaved) in &self.unsaved {
            if let Unsaved::Set(cookie) = unsaved {
                rows.insert(key.clone(), cookie.clone());
            }
        }
        let (content, _) =
            write::render(rows.values(), &suffixes, self.format.into(), &self.content)?;
        let durability = atomic::replace(file, &content, TempName::Fixed)?;
        self.log_losses(durability, &suffixes);
        (self.content, self.rows, self.durability) = (content, rows, durability);
        self.unsaved.clear();
        Ok(())
    }

    /// There is no report to tell of them. Most cookies lose `SameSite` in some formats, so that is
    /// left to the manual.
    fn log_losses(&self, durability: Durability, suffixes: &PublicSuffixes) {
        let path = &self.path;
        if durability == Durability::InPlace && self.durability != durability {
            tracing::warn!(?path, "{}", Note::InPlace);
        }
        for unsaved in self.unsaved.values() {
            let Unsaved::Set(cookie) = unsaved else { continue };
            let is_serious = |loss: &Loss| !matches!(loss, Loss::SameSite | Loss::UnsetSameSite);
            if let Some(why) = self.format.reason_to_omit(cookie, suffixes) {
                tracing::warn!(?path, %cookie, %why, "a cookie was left out of the file");
            } else if let Some(why) = self.format.alterations(cookie).find(is_serious) {
                tracing::warn!(?path, %cookie, %why, "a cookie was altered in the file");
            }
        }
    }
}

/// Gives the path with its links followed.
fn lock_file(path: &Path) -> Result<(PathBuf, FileLock), FileError> {
    let Destination::File(file) = atomic::destination(path, true)? else {
        let why = "is a pipe or a device; `persist` needs a regular file";
        return Err(FileError::with_message(FileErrorKind::Io(ErrorKind::InvalidInput), why));
    };
    let lock = lock::lock(&file, lock::TIMEOUT)?;
    Ok((file, lock))
}

fn parse(content: &[u8], jar: &Jar) -> Result<(Option<Format>, Contents), FileError> {
    match (read::parse(content.to_vec(), None, jar, None), Format::of_content(content)) {
        // A reader's error says the most, but giving a URL would not help here.
        (Err(error), _) if error.kind() != FileErrorKind::NoHost => Err(error),
        (contents, format) => Ok((format?, contents?)),
    }
}

fn keyed<'a>(
    cookies: impl IntoIterator<Item = &'a Cookie>,
    format: Format,
    jar: &Jar,
) -> IndexMap<Key, Cookie> {
    let with_key = |cookie: &Cookie| Some((Key::of(cookie, format, jar)?, cookie.clone()));
    cookies.into_iter().filter_map(with_key).collect()
}

fn has_expired(cookie: &Cookie, now: SystemTime) -> bool {
    cookie.expires().is_some_and(|expiry| expiry <= now)
}
