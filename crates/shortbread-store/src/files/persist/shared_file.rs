//! The reading, the writing and the waiting for a jar's file.
//!
//! There are two locks. Every call on the jar takes `state`, briefly. A write takes `writer` for as
//! long as it lasts, and saves all the changes that were recorded while it waited its turn. A
//! direct call writes on its own thread. For a future, a write behind or a retry, a thread is
//! started, which ends when there is nothing left to write.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::{mem, thread};

use parking_lot::{Condvar, Mutex, MutexGuard};
use shortbread_core::bridge::persist::{LockedPersister, Persister, Ticket};
use shortbread_core::{Change, Jar};
use tracing::dispatcher::{self, Dispatch};

use super::ledger::{Batch, Ledger, NewFile};
use super::options::PersistOptions;
use super::watch::Watch;
use crate::files::atomic::{self, Destination, Durability};
use crate::files::error::{FileError, FileErrorKind};
use crate::files::lock::{self, Fairness, FileLock};
use crate::files::read;
use crate::files::report::Note;

/// How long a write behind waits for more changes.
const WRITE_BEHIND_DELAY: Duration = Duration::from_millis(100);
/// The waits between the tries of a failed write.
const RETRY_DELAYS_MS: [u64; 4] = [50, 250, 1_000, 5_000];
/// How long a drop waits for another process's lock. A jar is often dropped inside a task.
const DROP_TIMEOUT: Duration = Duration::from_millis(100);

pub(super) struct SharedFile {
    path: PathBuf,
    options: PersistOptions,
    /// Taken before `state`.
    writer: Mutex<Writer>,
    state: Mutex<State>,
    /// Ends the background thread's wait for a retry.
    interrupt: Condvar,
}

struct Writer {
    durability: Durability,
    fairness: Fairness,
    /// The file that was written last, with its links followed, until its folder has been synced.
    unsynced: Option<PathBuf>,
}

struct State {
    ledger: Ledger,
    watch: Watch,
    /// A batch is being written under the file's lock, so no other process can change the file.
    is_writing: bool,
    /// The latest change that needs a write.
    requested: Ticket,
    /// The latest change whose write has ended, well or not.
    attempted: Ticket,
    last_write_failed: bool,
    has_thread: bool,
    jar_is_dropped: bool,
    wakers: Vec<Waker>,
    /// Logged once no lock is held, since a `tracing` subscriber may use the jar.
    warnings: Vec<String>,
    /// An error that repeats is logged only once.
    last_error: Option<String>,
}

impl State {
    fn request(&mut self, ticket: Option<Ticket>) -> Option<Ticket> {
        self.requested = self.requested.max(ticket?);
        ticket
    }

    fn warn_of_error(&mut self, warning: String) {
        if self.last_error.as_ref() != Some(&warning) {
            self.warnings.push(self.last_error.insert(warning).clone());
        }
    }
}

impl SharedFile {
    pub(super) fn new(
        path: PathBuf,
        options: PersistOptions,
        ledger: Ledger,
        durability: Durability,
    ) -> SharedFile {
        let writer = Writer { durability, fairness: Fairness::default(), unsynced: None };
        let state = State {
            ledger,
            watch: Watch::default(),
            is_writing: false,
            requested: Ticket::default(),
            attempted: Ticket::default(),
            last_write_failed: false,
            has_thread: false,
            jar_is_dropped: false,
            wakers: Vec::new(),
            warnings: Vec::new(),
            last_error: None,
        };
        let (writer, state) = (Mutex::new(writer), Mutex::new(state));
        SharedFile { path, options, writer, state, interrupt: Condvar::new() }
    }

    pub(super) fn record_differences(&self, jar: &Jar) {
        let mut state = self.state.lock();
        let ticket = state.ledger.record_differences(jar);
        state.request(ticket);
    }

    /// Reads and writes under the file's lock, and then syncs the folder.
    pub(super) fn sync(self: &Arc<Self>) -> Result<(), FileError> {
        let mut writer = self.writer.lock();
        let result = self.attempt(&mut writer);
        if let Some(file) = writer.unsynced.take() {
            // The file is written either way, and some folders cannot be synced.
            let _ = atomic::sync_folder(&file);
        }
        drop(writer);
        self.after_attempt();
        result
    }

    /// Blocks until the write of every change so far has ended. Another thread's write may do that.
    fn write_requested(self: &Arc<Self>) {
        let (requested, attempted) = self.progress();
        if requested <= attempted {
            return;
        }
        let mut writer = self.writer.lock();
        if self.progress().1 < requested {
            if let Err(error) = self.attempt(&mut writer) {
                self.state.lock().warn_of_error(format!("cookies were not saved: {error}"));
            }
            drop(writer);
            self.after_attempt();
        }
    }

    fn is_locked_elsewhere(&self) -> bool {
        let error = lock(&self.path, DROP_TIMEOUT).err().map(|error| error.kind());
        error == Some(FileErrorKind::Io(ErrorKind::TimedOut)) && !self.state.lock().is_writing
    }

    fn progress(&self) -> (Ticket, Ticket) {
        let state = self.state.lock();
        (state.requested, state.attempted)
    }

    fn attempt(&self, writer: &mut Writer) -> Result<(), FileError> {
        let (requested, _) = self.progress();
        let result = self.read_and_write(writer).map_err(|error| error.with_path(&self.path));
        let mut state = self.state.lock();
        state.last_write_failed = result.is_err();
        let attempted = match &result {
            Ok(ticket) => *ticket,
            // Those who joined the wait for the lock do not start it over.
            Err(error) if error.kind() == FileErrorKind::Io(ErrorKind::TimedOut) => state.requested,
            Err(_) => requested,
        };
        state.attempted = state.attempted.max(attempted);
        if result.is_ok() {
            state.last_error = None;
        } else {
            state.ledger.forget_needless_changes();
        }
        result.map(drop)
    }

    /// Returns the latest change that is now in the file.
    fn read_and_write(&self, writer: &mut Writer) -> Result<Ticket, FileError> {
        writer.fairness.before_locking();
        let (file, mut lock) = lock(&self.path, lock::TIMEOUT)?;
        let text = self.options.decode(lock.read(&file)?)?;
        let is_empty = text.is_empty();
        let batch = {
            let mut state = self.state.lock();
            state.ledger.read(text)?;
            if !is_empty && !state.ledger.has_unsaved() {
                return Ok(state.requested);
            }
            state.is_writing = true;
            state.ledger.batch()
        };
        let written = self.write_batch(&batch, &file, &mut lock);
        let losses = batch.losses();
        writer.fairness.after_writing();

        // The file's lock is released after this, so that no other process's change is missed.
        let mut state = self.state.lock();
        state.is_writing = false;
        let ((new_file, durability), ticket) = (written?, batch.ticket);
        state.ledger.mark_written(batch, new_file);
        state.warnings.extend(losses);
        for note in Note::all_about(durability) {
            if !Note::all_about(writer.durability).any(|known| known == note) {
                state.warnings.push(note.to_string());
            }
        }
        (writer.durability, writer.unsynced) = (durability, Some(file));
        Ok(ticket)
    }

    fn write_batch(
        &self,
        batch: &Batch,
        file: &Path,
        lock: &mut FileLock,
    ) -> Result<(NewFile, Durability), FileError> {
        let new_file = batch.render()?;
        let encrypted = self.options.encode(&new_file.text)?;
        let durability =
            atomic::replace(file, encrypted.as_ref().unwrap_or(&new_file.text), Some(lock))?;
        Ok((new_file, durability))
    }

    /// Logs, wakes the futures that wait, and arranges a retry. No lock may be held.
    fn after_attempt(self: &Arc<Self>) {
        let mut state = self.state.lock();
        let (wakers, warnings) = (mem::take(&mut state.wakers), mem::take(&mut state.warnings));
        if state.last_write_failed && state.ledger.has_unsaved() {
            self.ensure_thread(&mut state);
        }
        drop(state);
        self.log(warnings);
        wakers.into_iter().for_each(Waker::wake);
    }

    fn log(&self, warnings: Vec<String>) {
        for warning in warnings {
            tracing::warn!(path = ?self.path, "{warning}");
        }
    }

    /// Returns false if there is no thread, and none can be started.
    fn ensure_thread(self: &Arc<Self>, state: &mut State) -> bool {
        if !state.has_thread && !state.jar_is_dropped {
            // The caller's subscriber gets the thread's warnings, even if it is not the global one.
            let (file, subscriber) = (self.clone(), dispatcher::get_default(Dispatch::clone));
            let work = move || dispatcher::with_default(&subscriber, || file.run_thread());
            state.has_thread =
                thread::Builder::new().name("shortbread-file".into()).spawn(work).is_ok();
        }
        state.has_thread
    }

    fn run_thread(self: Arc<Self>) {
        let _on_panic = ReleaseOnPanic(&self);
        let mut retries = Retries::default();
        while self.wait_for_work(&mut retries) {
            if self.options.write_behind {
                thread::sleep(WRITE_BEHIND_DELAY);
            }
            self.write_requested();
        }
    }

    /// Returns false if the thread is to end.
    fn wait_for_work(&self, retries: &mut Retries) -> bool {
        let mut state = self.state.lock();
        loop {
            if state.attempted < state.requested {
                return true;
            }
            if state.jar_is_dropped || !state.last_write_failed || !state.ledger.has_unsaved() {
                break;
            }
            if state.requested != retries.latest {
                // A new change starts the retries over.
                *retries = Retries { count: 0, latest: state.requested };
            }
            let Some(&delay) = RETRY_DELAYS_MS.get(retries.count) else { break };
            if self.interrupt.wait_for(&mut state, Duration::from_millis(delay)).timed_out() {
                state.requested = state.ledger.next_ticket();
                *retries = Retries { count: retries.count + 1, latest: state.requested };
            }
        }
        state.has_thread = false;
        false
    }
}

#[derive(Default)]
struct Retries {
    count: usize,
    latest: Ticket,
}

/// If the jar's clock or a `tracing` subscriber panics on the background thread, the futures that
/// wait for that thread must not wait for ever.
struct ReleaseOnPanic<'a>(&'a SharedFile);

impl Drop for ReleaseOnPanic<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            let mut state = self.0.state.lock();
            (state.has_thread, state.is_writing) = (false, false);
            state.attempted = state.requested;
            let wakers = mem::take(&mut state.wakers);
            drop(state);
            wakers.into_iter().for_each(Waker::wake);
        }
    }
}

/// What the jar holds. It is dropped with the jar.
pub(super) struct FilePersister(pub(super) Arc<SharedFile>);

impl Persister<Jar> for FilePersister {
    fn lock(&self) -> Box<dyn LockedPersister<Jar> + '_> {
        Box::new(Locked { file: &self.0, state: self.0.state.lock() })
    }

    fn write(&self) {
        if self.0.options.write_behind { self.start_write() } else { self.0.write_requested() }
    }

    fn start_write(&self) {
        let mut state = self.0.state.lock();
        if state.requested <= state.attempted || self.0.ensure_thread(&mut state) {
            self.0.interrupt.notify_one();
        } else {
            drop(state);
            self.0.write_requested();
        }
    }

    fn poll_write(&self, ticket: Ticket, cx: &mut Context<'_>) -> Poll<()> {
        let mut state = self.0.state.lock();
        if self.0.options.write_behind || ticket <= state.attempted {
            return Poll::Ready(());
        }
        if !state.wakers.last().is_some_and(|waker| waker.will_wake(cx.waker())) {
            state.wakers.push(cx.waker().clone());
        }
        Poll::Pending
    }
}

impl Drop for FilePersister {
    fn drop(&mut self) {
        let file = &self.0;
        let has_unsaved = file.state.lock().ledger.has_unsaved();
        // With a write behind, the caller counts on this write.
        let is_shut_out = has_unsaved && !file.options.write_behind && file.is_locked_elsewhere();
        let mut state = file.state.lock();
        if has_unsaved {
            state.requested = state.ledger.next_ticket();
        }
        let is_left_to_thread = is_shut_out && file.ensure_thread(&mut state);
        state.jar_is_dropped = true;
        drop(state);
        file.interrupt.notify_one();
        if !is_left_to_thread {
            file.write_requested();
        }
    }
}

struct Locked<'a> {
    file: &'a SharedFile,
    state: MutexGuard<'a, State>,
}

impl LockedPersister<Jar> for Locked<'_> {
    /// Takes no file lock: a rename leaves the old file or the new one at the path.
    fn read_file(&mut self, jar: &Jar) {
        let (SharedFile { path, options, .. }, state) = (self.file, &mut *self.state);
        if state.is_writing || !state.watch.may_have_changed(path) {
            return;
        }
        state.ledger.copy_settings(jar);
        let content = read::bytes_if_present(path).inspect_err(|_| state.watch.reset());
        let text = content.and_then(|content| options.decode(content));
        // A failed write has its own warning, which is usually about the same fault.
        if let Err(error) = text.and_then(|text| state.ledger.read(text)) {
            if !state.last_write_failed {
                state.warn_of_error(format!("the jar keeps its own cookies, since {error}"));
            }
        }
    }

    fn merge(&mut self, jar: &Jar) -> Vec<Change> {
        self.state.ledger.merge(jar)
    }

    fn record(&mut self, jar: &Jar, changes: &[Change]) -> Option<Ticket> {
        let ticket = self.state.ledger.record(jar, changes)?;
        self.state.ledger.copy_settings(jar);
        self.state.request(Some(ticket))
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        if !self.state.warnings.is_empty() {
            let warnings = mem::take(&mut self.state.warnings);
            MutexGuard::unlocked(&mut self.state, || self.file.log(warnings));
        }
    }
}

/// Locks the file, and gives its path with the links followed.
pub(super) fn lock(path: &Path, timeout: Duration) -> Result<(PathBuf, FileLock), FileError> {
    let Destination::File(file) = atomic::destination(path, true)? else {
        let why = "is a pipe or a device; `persist` needs a regular file";
        return Err(FileError::with_message(FileErrorKind::Io(ErrorKind::InvalidInput), why));
    };
    let lock = lock::lock(&file, timeout)?;
    Ok((file, lock))
}
