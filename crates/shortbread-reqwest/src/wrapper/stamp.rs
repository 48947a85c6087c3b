//! Tells whose cookies fetched a cached page. A cache may overlook `Vary`, as http-cache does whenever
//! it falls back on a stale page, but it does keep a page's headers.

use http::header::{COOKIE, VARY};
use http::{HeaderName, StatusCode};
use reqwest::{Request, Response};
use siphasher::sip::SipHasher13;

/// Only the cache sees it.
const HEADER: HeaderName = HeaderName::from_static("x-shortbread-fetched-with");

/// A hash of a request's cookies.
#[derive(Clone, Copy)]
pub(super) struct Stamp(u64);

impl Stamp {
    /// A cache on disk outlives the program, and std's hasher may change with the compiler.
    pub(super) fn of(request: &Request) -> Stamp {
        let cookies = request.headers().get(COOKIE).map(http::HeaderValue::as_bytes);
        Stamp(SipHasher13::new().hash(cookies.unwrap_or_default()))
    }

    /// For a response from the network, where a stamp can only be the server's invention.
    pub(super) fn put_on(self, response: &mut Response) {
        Stamp::take_off(response);
        if needs_a_stamp(response) {
            response.headers_mut().insert(HEADER, self.0.into());
        }
    }

    pub(super) fn take_off(response: &mut Response) {
        response.headers_mut().remove(HEADER);
    }

    /// The stamp counts before `Vary`, which a 304 can change. A page that needs a stamp and has
    /// none was put in the cache by something else.
    pub(super) fn may_see(self, response: &Response) -> bool {
        match response.headers().get(HEADER) {
            Some(fetched_with) => *fetched_with == self.0.to_string(),
            None => !needs_a_stamp(response),
        }
    }
}

/// A 304 gets none, or it would pass its stamp on to whichever page the cache holds.
fn needs_a_stamp(response: &Response) -> bool {
    response.status() != StatusCode::NOT_MODIFIED && varies_by_cookie(response)
}

pub(super) fn varies_by_cookie(response: &Response) -> bool {
    let lines = response.headers().get_all(VARY).iter();
    let names = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    names.map(<[u8]>::trim_ascii).any(|name| name == b"*" || name.eq_ignore_ascii_case(b"cookie"))
}
