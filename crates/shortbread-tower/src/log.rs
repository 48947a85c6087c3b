use std::fmt;
use std::sync::Arc;

use http::{Method, StatusCode};
use parking_lot::Mutex;
use shortbread_core::{Explanation, Report};
use url::Url;

/// What happened to cookies on each hop of a request, and why. Ask for one with
/// [`CookieOptions::log`](crate::CookieOptions::log).
///
/// Clones are the same log. It gains a [`Hop`] for each response for as long as you use it, so
/// make a new one for each request. `Display` tells the whole story, and shows no value.
#[derive(Clone, Debug, Default)]
pub struct CookieLog(Arc<Mutex<Vec<Hop>>>);

impl CookieLog {
    /// An empty log.
    pub fn new() -> CookieLog {
        CookieLog::default()
    }

    /// The hops so far, in the order that they were answered.
    pub fn hops(&self) -> Vec<Hop> {
        self.0.lock().clone()
    }

    pub(crate) fn push(&self, hop: Hop) {
        self.0.lock().push(hop);
    }
}

impl fmt::Display for CookieLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.hops().iter().try_for_each(|hop| hop.fmt(f))
    }
}

/// One request and its response, in a [`CookieLog`].
#[derive(Clone, Debug)]
pub struct Hop {
    pub(crate) method: Method,
    pub(crate) url: Url,
    pub(crate) status: StatusCode,
    pub(crate) explanation: Explanation,
    pub(crate) report: Report,
}

impl Hop {
    /// The request's method.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The request's URL, with no credentials or query.
    pub fn url(&self) -> &Url {
        &self.url
    }

    /// The response's status.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// Which of the site's cookies the request carried. Empty if sending was off.
    pub fn explanation(&self) -> &Explanation {
        &self.explanation
    }

    /// What the response did to the jar. Empty if storing was off.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

impl fmt::Display for Hop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} {} -> {}", self.method, self.url, self.status.as_u16())?;
        self.explanation.verdicts().iter().try_for_each(|verdict| writeln!(f, "  > {verdict}"))?;
        self.report.to_string().lines().try_for_each(|line| writeln!(f, "  < {line}"))
    }
}
