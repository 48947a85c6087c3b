//! The hook through which another crate keeps a jar in a file. The core does no I/O itself.

use std::task::{Context, Poll};

use crate::cookie::change::Change;

/// Keeps a jar in a file. `J` is the jar, which is passed in so that the persister need not keep it
/// alive. A persister logs its own errors.
pub trait Persister<J>: Send + Sync {
    /// Takes the lock under which the jar changes, so that changes are recorded in their true
    /// order. It is never held during a write, nor while waiting for another process.
    fn lock(&self) -> Box<dyn LockedPersister<J> + '_>;

    /// Blocks until every change that has been recorded is written, or has failed to be.
    fn write(&self);

    /// Starts writing the recorded changes on another thread.
    fn start_write(&self);

    /// Whether the write that [`start_write`](Self::start_write) began for `ticket` has ended.
    fn poll_write(&self, ticket: Ticket, cx: &mut Context<'_>) -> Poll<()>;
}

/// A [`Persister`] whose lock is held.
pub trait LockedPersister<J> {
    /// Looks at the file, and notes what other processes have changed in it.
    fn read_file(&mut self, jar: &J);

    /// Applies the other processes' noted changes to the jar, and returns what that did.
    fn merge(&mut self, jar: &J) -> Vec<Change>;

    /// Notes the changes that one operation made. Returns `None` if they need no write.
    fn record(&mut self, jar: &J, changes: &[Change]) -> Option<Ticket>;
}

/// An operation's position among those that changed a jar's file, counting from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(pub u64);
