//! An insecure channel may not overlay a `Secure` cookie (5.4.3 step 10).

use super::store::{Candidate, Writer};
use super::{parse, path};
use crate::cookie::flags::Flags;
use crate::cookie::refusal::Refusal;
use crate::cookie::view::CookieView;

/// `related` gives the cookies of `new`'s domain, of its parents and of its subdomains.
#[inline]
pub(crate) fn check<I: Iterator<Item: CookieView>>(
    new: &Candidate<'_>,
    writer: Option<Writer<'_>>,
    related: impl FnOnce() -> I,
) -> Result<(), Refusal> {
    let insecure = writer.is_some_and(|writer| !writer.channel.secure);
    if insecure && shadows_any(new, related()) { Err(Refusal::ShadowsSecure) } else { Ok(()) }
}

/// An insecure channel never sees a partitioned cookie, so it shadows none.
fn shadows_any(new: &Candidate<'_>, mut related: impl Iterator<Item: CookieView>) -> bool {
    // A server reads the nameless cookie `a=b` as one named `a`.
    let name_sent = if new.name.is_empty() { parse::name_of(new.value) } else { new.name };
    related.any(|old| {
        old.flags().contains(Flags::SECURE)
            && (old.name() == new.name || old.name() == name_sent)
            && old.partition().is_empty()
            && path::matches(new.path.as_bytes(), old.path())
    })
}
