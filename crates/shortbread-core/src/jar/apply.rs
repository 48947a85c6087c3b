//! Replays one jar's change on another.

use super::handle::Jar;
use crate::cookie::change::{Cause, Change};
use crate::cookie::packed::{CookieRef, NewCookie};
use crate::cookie::refusal::Refusal;
use crate::cookie::report::Outcome;
use crate::cookie::time::Time;
use crate::memory::operation::{Journaling, Operation};
use crate::memory::site::Site;

/// # Replaying another jar's changes
impl Jar {
    /// Makes the change that a [listener](Self::subscribe) heard of on another jar. Use it to merge
    /// one request's changes into a saved copy that other requests may have changed since.
    ///
    /// A new value and a deletion always apply. A change that only follows from what the other jar
    /// held does not undo a newer one here:
    ///
    /// - A cookie that expired, was evicted or was superseded is removed, unless this jar has
    ///   another value or a later expiry for it.
    /// - A renewal, which keeps the value, applies only if this jar has that value too, or if it lacks
    ///   the cookie and the old expiry has passed.
    ///
    /// The outcome of a removal is [`Outcome::Expired`], or [`Outcome::NothingToExpire`] if it
    /// removed nothing. As with [`insert`](Self::insert), the jar's policy does not apply.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (current, url) = (Jar::new(), "https://example.com/".parse()?);
    /// current.set_cookie(&url, "sid=old")?;
    ///
    /// let copy = current.duplicate();
    /// let (sender, changes) = std::sync::mpsc::channel();
    /// let _subscription = copy.subscribe(move |change| drop(sender.send(change.clone())));
    /// copy.set_cookie(&url, "sid=old; Max-Age=3600")?;
    /// copy.set_cookie(&url, "lang=en")?;
    ///
    /// current.set_cookie(&url, "sid=new")?;
    /// for change in changes.try_iter() {
    ///     current.apply(&change);
    /// }
    /// assert_eq!(current.cookie_header(&url).unwrap(), "sid=new; lang=en");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn apply(&self, change: &Change) -> Outcome {
        let result = self.operate(Journaling::IfNeeded, |op| self.apply_with_op(change, op));
        result.unwrap_or_else(Outcome::Refused)
    }

    fn apply_with_op(&self, change: &Change, op: &mut Operation<'_>) -> Result<Outcome, Refusal> {
        let table = &self.0.table;
        let result = table.suffixes.with_retry(|list| {
            let checked = if change.is_removal() {
                NewCookie::identity(&change.cookie, list)
            } else {
                NewCookie::from_cookie(&change.cookie, list, &self.0.settings, op.now)
            };
            match checked {
                Err(refusal) => Ok(Err(refusal)),
                Ok(cookie) => table.edit(list, list.site_of(&cookie.domain), op, |site, op| {
                    apply_to_site(change, &cookie, site, op)
                }),
            }
        });
        table.collect_garbage(op);
        let outcome = result?;
        op.check_room()?;
        Ok(outcome)
    }
}

fn apply_to_site(
    change: &Change,
    cookie: &NewCookie<'_>,
    site: &mut Site,
    op: &mut Operation<'_>,
) -> Result<Outcome, Refusal> {
    let has_changed_since = match site.get(cookie) {
        Some(current) => is_newer(&current, change),
        // A cookie that was due to expire need not have been deleted.
        None => change.renewed_from.is_none_or(|old_expiry| op.now < old_expiry),
    };
    let is_outdated = has_changed_since && change.yields_to_newer(op.now.into());
    if !change.is_removal() {
        return if is_outdated { Err(Refusal::StaleRenewal) } else { site.put(cookie, None, op) };
    }
    let removed = !is_outdated && site.remove(cookie, change.cause, op);
    Ok(if removed { Outcome::Expired } else { Outcome::NothingToExpire })
}

/// Whether `current` has been set since the cookie that `change` is about.
fn is_newer(current: &CookieRef<'_>, change: &Change) -> bool {
    let theirs = &change.cookie;
    if current.value() != theirs.value() {
        return true;
    }
    let is_renewed = current.expires() > theirs.expires.map_or(Time::NEVER, Time::from);
    let is_confirmed = theirs.provisional() && !current.is_provisional();
    change.cause != Cause::Replaced && (is_renewed || is_confirmed)
}
