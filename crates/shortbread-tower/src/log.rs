use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use http::{Method, StatusCode};
use parking_lot::Mutex;
use shortbread_core::{Explanation, Report};
use url::Url;

/// What happened to cookies on each hop of a request, and why. Ask for one with
/// [`CookieOptions::log`](crate::CookieOptions::log).
///
/// Clones are the same log. It gains a [`Hop`] for each request for as long as you use it, so
/// make a new one each time. `Display` tells the whole story, and shows no value.
#[derive(Clone, Debug, Default)]
pub struct CookieLog(Arc<Mutex<Vec<Hop>>>);

impl CookieLog {
    /// An empty log.
    pub fn new() -> CookieLog {
        CookieLog::default()
    }

    /// The hops so far, in the order that they were sent.
    pub fn hops(&self) -> Vec<Hop> {
        self.0.lock().clone()
    }

    pub(crate) fn start(&self, method: Method, url: Url) -> Entry {
        let (explanation, report) = Default::default();
        let mut hops = self.0.lock();
        hops.push(Hop { method, url, status: None, explanation, report, no_jar: None });
        Entry { log: self.clone(), index: hops.len() - 1 }
    }
}

// Nothing that can panic runs under the lock.
impl UnwindSafe for CookieLog {}
impl RefUnwindSafe for CookieLog {}

/// A hop that is still being written.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) log: CookieLog,
    index: usize,
}

impl Entry {
    pub(crate) fn not_sent(&self, why: &'static str) {
        self.log.0.lock()[self.index].no_jar = Some(why);
    }

    pub(crate) fn sent(&self, explanation: Explanation) {
        let hop = &mut self.log.0.lock()[self.index];
        (hop.explanation, hop.no_jar) = (explanation, None);
    }

    pub(crate) fn answered(&self, status: StatusCode) {
        self.log.0.lock()[self.index].status = Some(status);
    }

    pub(crate) fn stored(&self, report: Report) {
        self.log.0.lock()[self.index].report = report;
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
    pub(crate) status: Option<StatusCode>,
    /// Why the jar was not asked, if it was not.
    pub(crate) no_jar: Option<&'static str>,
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

    /// The response's status, or `None` if there was no response.
    pub fn status(&self) -> Option<StatusCode> {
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
        let status = self.status.as_ref().map_or("no response", StatusCode::as_str);
        writeln!(f, "{} {} -> {status}", self.method, self.url)?;
        let sent = self.no_jar.map_or_else(|| self.explanation.to_string(), String::from);
        sent.lines().try_for_each(|line| writeln!(f, "  > {line}"))?;
        self.report.to_string().lines().try_for_each(|line| writeln!(f, "  < {line}"))
    }
}
