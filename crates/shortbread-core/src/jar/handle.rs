//! The `Jar` handle, and what every call on it shares: the clock, the journal, the file and
//! the listeners.

use std::fmt;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, OnceLock};

use super::file::{AttachedFile, Save};
use super::listeners::{Listeners, Subscription};
use super::overwritten::FileVersion;
use super::persister::Ticket;
use crate::cookie::change::Change;
use crate::cookie::time::Time;
use crate::host::public_suffix::PublicSuffixes;
use crate::memory::operation::{Journaling, Operation};
use crate::memory::table::Table;
use crate::rules::settings::Settings;

/// The clock may move back by this many microseconds without any last-access time being adjusted.
const CLOCK_TOLERANCE: i64 = 1_000_000;

/// A browser's cookie jar, in memory.
///
/// It is a cheap handle: clones are the same jar, and any thread may use one. Each response is
/// applied in one atomic step.
///
/// Its methods [send cookies](#sending-cookies), [receive them](#receiving-cookies), and let you
/// [read and change them](#reading-and-changing-cookies).
///
/// # Examples
///
/// ```
/// # use shortbread_core::Jar;
/// let jar = Jar::new();
/// let url = "https://example.com/login".parse()?;
///
/// let mut headers = http::HeaderMap::new();
/// headers.append("set-cookie", "sid=42; Secure; HttpOnly".parse()?);
/// jar.receive(&url, &headers);
///
/// assert_eq!(jar.cookie_header(&url).unwrap(), "sid=42");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[doc(alias = "CookieJar", alias = "CookieStore")]
pub struct Jar(pub(crate) Arc<Shared>);

// The table comes first, so that the fields that it writes often lie beside the reference count.
#[repr(C)]
pub(crate) struct Shared {
    pub(crate) table: Table,
    pub(crate) settings: Arc<Settings>,
    pub(crate) listeners: Listeners,
    pub(crate) file: OnceLock<Box<AttachedFile<Jar>>>,
    /// The latest reading of the clock, give or take [`CLOCK_TOLERANCE`].
    latest: AtomicI64,
}

/// # Listening, and the list of public suffixes
impl Jar {
    /// Calls `listener` for each change, until the [`Subscription`] is dropped.
    ///
    /// It runs on the thread that made the change, once the change is complete and no lock is
    /// held, so it may use the jar. A panic in it is caught and logged. Changes from different
    /// threads may arrive in either order. If the jar has a file, another process's change arrives
    /// during the next call on this jar.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::{Cause, Jar};
    /// let jar = Jar::new();
    /// let (sender, changes) = std::sync::mpsc::channel();
    /// let _subscription = jar.subscribe(move |change| drop(sender.send(change.clone())));
    /// jar.set_cookie(&"https://example.com/".parse()?, "a=1")?;
    /// assert_eq!(changes.try_recv()?.cause(), Cause::Set);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn subscribe(&self, listener: impl Fn(&Change) + Send + Sync + 'static) -> Subscription {
        self.0.listeners.add(Arc::new(listener))
    }

    /// Switches to another public suffix list. A cookie is evicted if its `Domain` is now a suffix,
    /// or its partition is no longer a site. Other threads wait while the cookies are regrouped.
    pub fn set_public_suffixes(&self, suffixes: PublicSuffixes) {
        self.operate(Journaling::IfNeeded, |op| self.0.table.change_list(suffixes.0, op));
    }

    pub(crate) fn from_parts(settings: Arc<Settings>, table: Table) -> Jar {
        let latest = AtomicI64::new(Time::EARLIEST.0);
        let (listeners, file) = Default::default();
        Jar(Arc::new(Shared { settings, table, listeners, file, latest }))
    }

    /// Reads the clock, and adjusts the last-access times if it has jumped back.
    #[inline]
    pub(crate) fn now(&self) -> Time {
        // Loaded before the clock is read, so that a thread which is paused here does not see a
        // false jump.
        let latest = self.0.latest.load(Ordering::Acquire);
        let now = self.0.settings.clock.now();
        if (now.0 - latest).abs() > CLOCK_TOLERANCE {
            self.handle_clock_jump(now, latest);
        }
        now
    }

    #[cold]
    fn handle_clock_jump(&self, now: Time, latest: i64) {
        let first =
            self.0.latest.compare_exchange(latest, now.0, Ordering::AcqRel, Ordering::Acquire);
        if first.is_ok() && now.0 < latest {
            self.0.table.for_each(&mut |site| {
                site.move_last_access_back(latest + CLOCK_TOLERANCE - now.0, now)
            });
        }
    }

    /// Runs `work`, saves its changes if the jar has a file, and then tells the listeners.
    pub(crate) fn operate<T>(
        &self,
        journaling: Journaling,
        work: impl FnOnce(&mut Operation<'_>) -> T,
    ) -> T {
        self.operate_at(self.now(), journaling, Save::Now, work).0
    }

    /// [`operate`](Self::operate), which also returns a ticket if the file has to be written.
    pub(crate) fn operate_at<T>(
        &self,
        now: Time,
        journaling: Journaling,
        save: Save,
        work: impl FnOnce(&mut Operation<'_>) -> T,
    ) -> (T, Option<Ticket>) {
        let file = self.0.file.get().filter(|_| save != Save::Never);
        let with_journal = journaling == Journaling::Always
            || file.is_some()
            || self.0.listeners.any()
            || tracing::enabled!(tracing::Level::DEBUG);
        let mut op = self.operation(now, with_journal);
        let edit = file.map(|file| file.edit(self, save));
        let result = work(&mut op);
        let Some(mut journal) = op.journal else { return (result, None) };
        let ticket = edit.and_then(|edit| edit.finish(self, &mut journal.changes));
        journal.log();
        self.0.listeners.notify(&journal.changes);
        (result, ticket)
    }

    #[inline]
    pub(crate) fn operation(&self, now: Time, with_journal: bool) -> Operation<'_> {
        Operation {
            now,
            limits: &self.0.settings.limits,
            sequence_numbers: &self.0.table.sequence_numbers,
            patch_headers: true,
            last_added: None,
            journal: with_journal.then(Box::default),
        }
    }

    /// If the jar has a file, brings in what other processes have changed.
    #[inline]
    pub(crate) fn refresh(&self) {
        if let Some(file) = self.0.file.get() {
            self.0.listeners.notify(&file.refresh(self));
        }
    }

    /// [`refresh`](Self::refresh), before a request gets its cookies. Returns `None` if the jar has
    /// no file.
    #[inline]
    pub(crate) fn start_request(&self) -> Option<FileVersion> {
        let file = self.0.file.get()?;
        self.refresh();
        Some(file.overwritten.lock().start_request())
    }
}

impl fmt::Debug for Jar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Jar").field("cookies", &self.0.table.len()).finish_non_exhaustive()
    }
}
