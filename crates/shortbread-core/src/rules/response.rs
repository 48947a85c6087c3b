//! Parses and checks a response's cookie headers ([section 5.5.1]), before any site is locked.
//!
//! [section 5.5.1]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.5.1

use std::sync::Arc;

use http::header::SET_COOKIE;
use http::{HeaderMap, StatusCode};
use smallvec::SmallVec;

use super::clock_skew::ServerClock;
use super::deletion::{self, CLEAR_SITE_DATA, DELETE_COOKIE, NamesToDelete};
use super::parse;
use super::request::Request;
use crate::cookie::flags::Flags;
use crate::cookie::packed::NewCookie;
use crate::cookie::refusal::{Blocked, Refusal};
use crate::cookie::report::{CookieScope, Ignored, Outcome, SetCookieLine};
use crate::cookie::time::Time;

/// Whether a response with this status may change cookies. A 1xx may not, except for 101.
pub(crate) fn status_allows_cookies(status: StatusCode) -> bool {
    !status.is_informational() || status == StatusCode::SWITCHING_PROTOCOLS
}

/// A response's headers, if any of them can change a jar.
#[derive(Clone, Copy)]
pub(crate) struct CookieHeaders<'a> {
    headers: &'a HeaderMap,
    delete: bool,
    clear: bool,
}

impl<'a> CookieHeaders<'a> {
    /// Looks for the three headers. One pass over the names costs less than hashing the two that
    /// `http` has no constant for.
    pub(crate) fn find(headers: &'a HeaderMap) -> Option<CookieHeaders<'a>> {
        let (mut delete, mut set, mut clear) = (false, false, false);
        for name in headers.keys() {
            match name.as_str() {
                DELETE_COOKIE => delete = true,
                "set-cookie" => set = true,
                CLEAR_SITE_DATA => clear = deletion::clear_site_data_names_cookies(headers),
                _ => {}
            }
        }
        (delete || set || clear).then_some(CookieHeaders { headers, delete, clear })
    }
}

/// The changes that a response asks for, in the order that they are applied.
#[derive(Default)]
pub(crate) struct ParsedResponse<'a> {
    pub(crate) delete: Option<Result<NamesToDelete, Ignored>>,
    pub(crate) lines: SmallVec<[ResponseLine<'a>; 12]>,
    pub(crate) clear: Option<Result<(), Ignored>>,
    server_clock: ServerClock<'a>,
}

pub(crate) struct ResponseLine<'a> {
    text: &'a [u8],
    pub(crate) state: LineState<'a>,
}

pub(crate) enum LineState<'a> {
    Pending(NewCookie<'a>),
    Done(Outcome),
}

impl ResponseLine<'_> {
    fn scope(&self, default_path: &Arc<str>) -> Option<CookieScope> {
        let LineState::Pending(cookie) = &self.state else { return None };
        let path = &*cookie.path;
        Some(CookieScope {
            domain: cookie.domain.to_string(),
            host_only: cookie.flags.contains(Flags::HOST_ONLY),
            path: if *path == **default_path { default_path.clone() } else { path.into() },
        })
    }
}

impl<'a> ParsedResponse<'a> {
    /// Parses the headers into `self`, which is too large to return by value cheaply.
    pub(crate) fn read(
        &mut self,
        CookieHeaders { headers, delete, clear }: CookieHeaders<'a>,
        request: &Result<Request<'a>, Blocked>,
        now: Time,
    ) {
        let may_delete = || match request {
            Err(blocked) => Err(Ignored::Blocked(*blocked)),
            Ok(request) if !request.criteria.flags.secure => Err(Ignored::InsecureChannel),
            Ok(_) => Ok(()),
        };
        self.delete = delete.then(|| may_delete().and_then(|()| NamesToDelete::parse(headers)));
        self.clear = clear.then(may_delete);
        if request.as_ref().is_ok_and(|request| request.settings.corrects_clock_skew()) {
            self.server_clock = ServerClock::new(headers);
        }
        self.lines.clear();
        for text in headers.get_all(SET_COOKIE).iter().map(AsRef::as_ref) {
            let candidate = match request {
                Ok(request) => NewCookie::from_line(text, request, &self.server_clock, now),
                Err(blocked) => Err(Refusal::Blocked(*blocked)),
            };
            let refused = |why| LineState::Done(Outcome::Refused(why));
            self.lines.push(ResponseLine {
                text,
                state: candidate.map_or_else(refused, LineState::Pending),
            });
        }
    }

    /// Whether applying it would remove any cookie that it names.
    pub(crate) fn deletes(&self, now: Time) -> bool {
        let has_expired = |line: &ResponseLine<'_>| matches!(&line.state, LineState::Pending(cookie) if cookie.expires <= now);
        matches!(self.delete, Some(Ok(_)))
            || matches!(self.clear, Some(Ok(())))
            || self.lines.iter().any(has_expired)
    }

    /// The scope of each line's cookie. Applying the response drops the cookies, so call this first.
    #[cold]
    pub(crate) fn scopes(&self, request: &Request<'_>) -> Vec<Option<CookieScope>> {
        // Shared, since a server picks both its length and the number of lines.
        let default_path = Arc::from(request.default_path());
        self.lines.iter().map(|line| line.scope(&default_path)).collect()
    }

    /// What each `Set-Cookie` line did, once the response has been applied. The lines have no
    /// [scopes](Self::scopes).
    pub(crate) fn outcomes(&self, now: Time) -> impl Iterator<Item = SetCookieLine> {
        self.lines.iter().filter_map(move |line| {
            let LineState::Done(outcome) = &line.state else { return None };
            let clock_skew = match outcome {
                Outcome::Refused(_) => None,
                _ => self.server_clock.decisive_skew(line.text, now),
            };
            let name = parse::name_of(line.text).to_vec();
            Some(SetCookieLine { name, outcome: outcome.clone(), clock_skew, scope: None })
        })
    }
}
