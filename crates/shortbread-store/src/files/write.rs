//! Saves cookies to a path or a writer, and reports what the format could not hold.

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use shortbread_core::{Cookie, PublicSuffixes};

use super::atomic::{self, Destination};
use super::error::{FileError, FileErrorKind, MAX_FILE_BYTES, MAX_ROWS};
use super::format::Format;
use super::report::{Loss, SaveReport};
use super::{read, signatures};

/// How to save a jar. A bare [`Format`] converts to this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct SaveOptions {
    format: Format,
    session_cookies: bool,
    dry_run: bool,
}

impl SaveOptions {
    /// Saves every cookie in `format`.
    pub fn new(format: Format) -> SaveOptions {
        SaveOptions { format, session_cookies: true, dry_run: false }
    }

    /// With `false`, leaves out the cookies that have no expiry. The report counts them.
    pub fn session_cookies(self, session_cookies: bool) -> SaveOptions {
        SaveOptions { session_cookies, ..self }
    }

    /// With `true`, writes nothing. The save still gives its report, and fails if the path cannot be
    /// saved to, so a long job can find that out before it starts.
    pub fn dry_run(self, dry_run: bool) -> SaveOptions {
        SaveOptions { dry_run, ..self }
    }
}

impl From<Format> for SaveOptions {
    fn from(format: Format) -> SaveOptions {
        SaveOptions::new(format)
    }
}

/// A save to a path. It starts before the jar is copied, so that its copy holds every change that
/// an earlier save had to write. An earlier save that finishes later can then be skipped.
pub(crate) struct PendingSave {
    path: PathBuf,
    sequence_number: u64,
    /// The newest save that has been written, shared by the saves to this path that overlap.
    newest_written: Arc<Mutex<u64>>,
}

impl PendingSave {
    pub(crate) fn start(path: &Path) -> PendingSave {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        static RUNNING: Mutex<BTreeMap<PathBuf, Arc<Mutex<u64>>>> = Mutex::new(BTreeMap::new());
        let key = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let mut running = RUNNING.lock();
        running.retain(|_, newest_written| Arc::strong_count(newest_written) > 1);
        PendingSave {
            path: path.to_owned(),
            sequence_number: NEXT.fetch_add(1, Ordering::SeqCst),
            newest_written: running.entry(key).or_default().clone(),
        }
    }

    pub(crate) fn finish(
        self,
        cookies: &[Cookie],
        suffixes: &PublicSuffixes,
        options: SaveOptions,
    ) -> Result<SaveReport, FileError> {
        self.save(cookies, suffixes, options).map_err(|error| error.with_path(&self.path))
    }

    fn save(
        &self,
        cookies: &[Cookie],
        suffixes: &PublicSuffixes,
        options: SaveOptions,
    ) -> Result<SaveReport, FileError> {
        let file = match atomic::destination(&self.path, options.dry_run)? {
            Destination::Stream(stream) => return to_writer(cookies, suffixes, stream, options),
            Destination::Unopened => return Ok(select(cookies, suffixes, options).1),
            Destination::File(file) => file,
        };
        signatures::refuse_to_replace_encrypted(&file)?;
        if options.dry_run {
            let durability = atomic::dry_run(&file, None)?;
            return Ok(SaveReport { durability, ..select(cookies, suffixes, options).1 });
        }
        self.replace(&file, cookies, suffixes, options)
    }

    fn replace(
        &self,
        file: &Path,
        cookies: &[Cookie],
        suffixes: &PublicSuffixes,
        options: SaveOptions,
    ) -> Result<SaveReport, FileError> {
        let mut newest_written = self.newest_written.lock();
        let keeps_old = matches!(options.format, Format::Playwright | Format::Wget);
        let old = if keeps_old { read::bytes_if_present(file)? } else { Vec::new() };
        let (content, mut report) = render(cookies, suffixes, options, &old)?;
        if self.sequence_number >= *newest_written {
            report.durability = atomic::replace(file, &content, None)?;
            report.durability.folder_not_synced =
                !report.durability.in_place && atomic::sync_folder(file).is_err();
            *newest_written = self.sequence_number;
        }
        Ok(report)
    }
}

/// The content of a file that is to replace `old`.
pub(super) fn render<'a>(
    cookies: impl IntoIterator<Item = &'a Cookie>,
    suffixes: &PublicSuffixes,
    options: SaveOptions,
    old: &[u8],
) -> Result<(Vec<u8>, SaveReport), FileError> {
    let (kept, report) = select(cookies, suffixes, options);
    let mut content = Vec::with_capacity(old.len());
    options.format.write(&mut content, &kept, suffixes, old)?;
    // A file that would not load again must not replace one that does.
    if content.len() as u64 > MAX_FILE_BYTES || report.saved > MAX_ROWS {
        return Err(FileErrorKind::TooLarge.into());
    }
    Ok((content, report))
}

pub(crate) fn to_writer(
    cookies: &[Cookie],
    suffixes: &PublicSuffixes,
    writer: impl Write,
    options: SaveOptions,
) -> Result<SaveReport, FileError> {
    let (kept, report) = select(cookies, suffixes, options);
    if !options.dry_run {
        let mut out = BufWriter::new(writer);
        options.format.write(&mut out, &kept, suffixes, &[])?;
        out.flush()?;
    }
    Ok(report)
}

/// The cookies to write, and what is lost.
fn select<'a>(
    cookies: impl IntoIterator<Item = &'a Cookie>,
    suffixes: &PublicSuffixes,
    SaveOptions { format, session_cookies, .. }: SaveOptions,
) -> (Vec<&'a Cookie>, SaveReport) {
    let (mut writable, mut report) = (Vec::new(), SaveReport::default());
    for cookie in cookies {
        if !session_cookies && cookie.expires().is_none() {
            report.session_cookies_left_out += 1;
        } else if let Some(loss) = format.reason_to_omit(cookie, suffixes) {
            report.left_out.push((cookie.clone(), loss));
        } else {
            writable.push(cookie);
        }
    }
    let mut duplicates = format.duplicates(&writable).into_iter();
    writable.retain(|&cookie| {
        let duplicate = duplicates.next() == Some(true);
        if duplicate {
            report.left_out.push((cookie.clone(), Loss::Duplicate));
        } else {
            report.altered.extend(format.alterations(cookie).map(|loss| (cookie.clone(), loss)));
        }
        !duplicate
    });
    report.saved = writable.len();
    (writable, report)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_save_that_is_overtaken_leaves_the_newer_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("cookies.txt");
        let (first, second) = (PendingSave::start(&path), PendingSave::start(&path));
        for (save, value) in [(second, "new"), (first, "old")] {
            let cookies = [Cookie::new("a.test", "sid", value)];
            save.finish(&cookies, &PublicSuffixes::default(), Format::Netscape.into()).unwrap();
        }
        assert!(std::fs::read_to_string(&path).unwrap().ends_with("sid\tnew\n"));
    }
}
