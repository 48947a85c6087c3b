//! Where a jar meets its file, if it has one.
//!
//! Every public method that reads cookies starts with [`AttachedFile::refresh`], and every one that
//! changes them runs inside a [`FileEdit`]. So each starts from what the file holds now.

use parking_lot::Mutex;

use super::overwritten::Overwritten;
use super::persister::{LockedPersister, Persister, Ticket};
use crate::cookie::change::Change;

pub(crate) struct AttachedFile<J> {
    pub(crate) persister: Box<dyn Persister<J>>,
    pub(crate) overwritten: Mutex<Overwritten>,
}

/// When an operation's changes are written to the jar's file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Save {
    /// Before the call returns.
    Now,
    /// On another thread, while the caller awaits the [`Ticket`].
    InBackground,
    /// For a call that is made of many operations. It refreshes the jar before the first, and
    /// writes after the last.
    Later,
    /// For an operation that only reads, though it may remove expired cookies.
    Never,
}

impl<J> AttachedFile<J> {
    /// Brings other processes' changes into the jar, and returns them.
    pub(crate) fn refresh(&self, jar: &J) -> Vec<Change> {
        let mut locked = self.persister.lock();
        locked.read_file(jar);
        locked.merge(jar)
    }

    /// Brings the jar up to date, and keeps other edits out until [`FileEdit::finish`].
    pub(crate) fn edit(&self, jar: &J, save: Save) -> FileEdit<'_, J> {
        let mut locked = self.persister.lock();
        if save != Save::Later {
            locked.read_file(jar);
        }
        let merged = locked.merge(jar);
        FileEdit { persister: &*self.persister, locked, merged, save }
    }
}

/// An operation on a jar that has a file.
pub(crate) struct FileEdit<'a, J> {
    persister: &'a dyn Persister<J>,
    locked: Box<dyn LockedPersister<J> + 'a>,
    merged: Vec<Change>,
    save: Save,
}

impl<J> FileEdit<'_, J> {
    /// Saves the operation's `changes`, and puts the other processes' in front of them.
    pub(crate) fn finish(self, jar: &J, changes: &mut Vec<Change>) -> Option<Ticket> {
        let FileEdit { persister, mut locked, merged, save } = self;
        let ticket = locked.record(jar, changes);
        drop(locked);
        changes.splice(..0, merged);
        match save {
            Save::Now if ticket.is_some() => persister.write(),
            Save::InBackground if ticket.is_some() => persister.start_write(),
            _ => {}
        }
        ticket
    }
}
