//! For the file that a jar is kept in.

use std::time::SystemTime;

use crate::cookie::change::{Cause, Change};
use crate::cookie::flags::Flags;
use crate::cookie::owned::Cookie;
use crate::cookie::packed::NewCookie;
use crate::jar::file::AttachedFile;
use crate::jar::handle::Jar;
use crate::jar::overwritten::TheirChange;
pub use crate::jar::persister::{LockedPersister, Persister, Ticket};

/// Gives the jar a persister for the rest of its life. Returns false if it already has one.
pub fn set_persister(jar: &Jar, persister: Box<dyn Persister<Jar>>) -> bool {
    jar.0.file.set(Box::new(AttachedFile { persister, overwritten: Default::default() })).is_ok()
}

/// Whether the jar has a persister.
pub fn has_persister(jar: &Jar) -> bool {
    jar.0.file.get().is_some()
}

/// Brings other processes' changes into the jar, if it has a persister.
pub fn refresh(jar: &Jar) {
    jar.refresh();
}

/// Saves the changes that are waiting to be saved, if the jar has a persister.
pub fn flush(jar: &Jar) {
    if let Some(file) = jar.0.file.get() {
        file.persister.write();
    }
}

/// Whether the jar turns every cookie into a session cookie.
pub fn is_session_only(jar: &Jar) -> bool {
    jar.0.settings.policy.session_only
}

/// Whether the change took its cookie out of the jar.
pub fn is_removal(change: &Change) -> bool {
    change.is_removal()
}

/// Whether the change must not undo another process's change to the same cookie.
pub fn yields_to_newer(change: &Change, now: SystemTime) -> bool {
    change.yields_to_newer(now)
}

/// The fields that tell a cookie from every other, as the jar would store them, and no other field.
/// `None` if its domain or its partition is invalid.
pub fn identity(jar: &Jar, cookie: &Cookie) -> Option<Cookie> {
    let stored = NewCookie::identity(cookie, &jar.0.table.suffixes.get()).ok()?;
    Some(NewCookie { value: b"", flags: stored.flags & Flags::HOST_ONLY, ..stored }.to_cookie())
}

/// [`Jar::cookies`], for a persister that holds its own lock.
pub fn cookies(jar: &Jar) -> Vec<Cookie> {
    jar.copy_all()
}

/// The jar's cookies with the name, the domain and the path of `like`, for a persister that holds
/// its own lock.
pub fn similar_cookies(jar: &Jar, like: &Cookie) -> Vec<Cookie> {
    let now = jar.now();
    jar.0.table.suffixes.with_retry(|list| {
        let Ok(like) = NewCookie::identity(like, list) else { return Ok(Vec::new()) };
        jar.0.table.read(list, list.site_of(&like.domain), |site| {
            let Some(site) = site else { return Vec::new() };
            site.related_by_name(&like)
                .filter(|it| it.domain == like.domain && it.path() == like.path.as_bytes())
                .filter(|it| site.is_live(it, now))
                .map(|it| it.to_cookie())
                .collect()
        })
    })
}

/// Applies another process's changes, for a persister that holds its own lock. An inserted cookie
/// that the jar refuses still removes the one that it would replace.
pub fn merge(jar: &Jar, removed: &[Cookie], inserted: &[Cookie]) -> Vec<Change> {
    let mut op = jar.operation(jar.now(), true);
    let mut overwritten = Vec::new();
    for cookie in removed {
        jar.remove_with_op(cookie, &mut op);
    }
    for cookie in inserted {
        let similar = similar_cookies(jar, cookie);
        overwritten.extend(similar.into_iter().filter(|old| old.value() != cookie.value()));
        if jar.insert_with_op(cookie, None, &mut op).is_err() {
            jar.remove_with_op(cookie, &mut op);
        }
    }
    let mut changes = Vec::from_iter(overwritten.into_iter().map(TheirChange::Overwrote));
    for Change { cause, cookie, .. } in op.changes() {
        match cause {
            Cause::Set => changes.push(TheirChange::Added(cookie.clone())),
            Cause::Cleared | Cause::Superseded => {
                changes.push(TheirChange::Overwrote(cookie.clone()))
            }
            _ => {}
        }
    }
    if let Some(file) = jar.0.file.get() {
        file.overwritten.lock().add(changes);
    }
    op.journal.map(|journal| journal.changes).unwrap_or_default()
}
