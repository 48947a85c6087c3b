//! For the tower layer and the reqwest wrapper.

use std::pin::Pin;
use std::task::{self, Poll};

use http::{HeaderMap, HeaderValue, StatusCode, Uri};
use url::Url;

use crate::cookie::explanation::Explanation;
use crate::cookie::report::Report;
use crate::jar::any_jar::AnyJar;
pub use crate::jar::any_jar::{AsyncJar, JarKind, StoreFuture};
use crate::jar::file::Save;
use crate::jar::handle::Jar;
pub use crate::jar::overwritten::{FileVersion, SentRequest};
use crate::jar::persister::Ticket;
use crate::jar::receive::Receiving;
pub use crate::jar::store_error::after_response;
use crate::rules::context::Context;
use crate::rules::parse;
pub use crate::rules::parse::pairs;
use crate::rules::response::{self, CookieHeaders};
use crate::rules::serialize::{self, HeaderBuilder};

/// The jar inside an [`AnyJar`].
pub fn kind(jar: &AnyJar) -> &JarKind {
    &jar.0
}

/// Brings the jar up to date with its file, before a request gets its cookies. Returns `None` if
/// it has no file.
#[inline]
pub fn start_request(jar: &Jar) -> Option<FileVersion> {
    jar.start_request()
}

/// Sets a single `Cookie` header: the caller's own cookies, then the jar's.
pub fn set_cookie_header(
    jar: &Jar,
    url: &Url,
    context: &Context,
    headers: &mut HeaderMap,
    explanation: Option<&mut Explanation>,
) {
    jar.set_cookie_header(url, context, headers, explanation);
}

/// [`set_cookie_header`] without the cost of parsing a URL. It uses only the header cache, which
/// serves nearly every request. On a miss it returns false and changes nothing.
pub fn set_cached_cookie_header(
    jar: &Jar,
    uri: &Uri,
    context: &Context,
    headers: &mut HeaderMap,
) -> bool {
    jar.set_cached_cookie_header(uri, context, headers)
}

/// Joins the caller's own `Cookie` headers into one, as [`set_cookie_header`] would with an empty jar.
pub fn merge_cookie_headers(headers: &mut HeaderMap) {
    serialize::replace(headers, HeaderBuilder::join_caller_headers(Some(headers)));
}

/// [`Jar::receive_in`], which does not block.
pub fn receive(
    jar: &Jar,
    url: &Url,
    headers: &HeaderMap,
    context: &Context,
    sent: Option<&SentRequest>,
    report: Option<&mut Report>,
) -> Option<PendingWrite> {
    let receiving = Receiving { report, sent, save: Save::InBackground };
    let ticket = jar.receive_with(url, headers, context, receiving)?;
    Some(PendingWrite { jar: jar.clone(), ticket })
}

/// Ready once a response's changes are in the jar's file, or have failed to be written. They are
/// written even if it is dropped.
#[derive(Clone, Debug)]
#[must_use]
pub struct PendingWrite {
    jar: Jar,
    ticket: Ticket,
}

impl Future for PendingWrite {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<()> {
        match self.jar.0.file.get() {
            Some(file) => file.persister.poll_write(self.ticket, cx),
            None => Poll::Ready(()),
        }
    }
}

/// The name of the cookie that a `Set-Cookie` line sets. It is empty for a nameless cookie.
pub fn cookie_name(line: &HeaderValue) -> &[u8] {
    parse::name_of(line.as_bytes())
}

/// Whether a response with this status may change cookies.
pub fn status_allows_cookies(status: StatusCode) -> bool {
    response::status_allows_cookies(status)
}

/// Whether a response has a header that could change a jar.
pub fn has_cookie_headers(headers: &HeaderMap) -> bool {
    CookieHeaders::find(headers).is_some()
}
